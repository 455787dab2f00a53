"""The speech of one recording or utterance as one text, whose edits lead back to the file."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.errors import import_extra
from lmadapt_torch.text.scripts import has_letters, has_unspaced_script
from lmadapt_torch.transcript.lines import Line, Times, gap_between, spliced
from lmadapt_torch.transcript.speakers import masked, said
from lmadapt_torch.transcript.words import Edit

SENTENCE_PAUSE = 0.5  # seconds between two words, which end a sentence that has no punctuation
_FULL_STOP = re.compile(r"[.!?…。！？]\W*$")
_FEW = 0.1  # of the lines
_MOSTLY = 0.8
_LONG_PAUSE = 1.5  # seconds, which no name has within it


@dataclass(frozen=True)
class LetterMap:
    """It matches two copies of the same speech, such as its segments and its words."""

    places: NDArray[np.int64]  # [characters] of each in the other text; else one of these two:

    SKIPPED = -1  # spaces; and punctuation, unless both have the same
    UNMATCHED = -2

    @staticmethod
    def of(text: str, other: str) -> "LetterMap":
        texts = text, other
        is_same = "".join(text.split()) == "".join(other.split())
        counts = (lambda each: not each.isspace()) if is_same else str.isalnum
        own, others = (np.flatnonzero(list(map(counts, each))) for each in texts)
        places = np.full(len(text), LetterMap.SKIPPED)
        if is_same:
            places[own] = others
            return LetterMap(places)
        places[own] = LetterMap.UNMATCHED
        distance = import_extra("rapidfuzz.distance", "notes", "correcting").Levenshtein
        letters = ("".join(each.lower()[0] for each in side if counts(each)) for side in texts)
        for start, other_start, size in distance.opcodes(
            *letters, score_hint=0
        ).as_matching_blocks():
            places[own[start : start + size]] = others[other_start : other_start + size]
        return LetterMap(places)

    def span(self, start: int, end: int) -> tuple[int, int] | None:
        """These characters in the other text, if it has them all."""
        places = self.places[start:end]
        places = places[places != self.SKIPPED]
        if not len(places) or places.min() < 0 or places[-1] - places[0] > 2 * (end - start):
            return None
        return int(places[0]), int(places[-1]) + 1

    def values(self, of_other: NDArray[np.float32]) -> NDArray[np.float32]:
        """Values [characters], from those of the other text; NaN where there is no match."""
        return np.where(self.places >= 0, of_other[self.places.clip(min=0)], np.float32("nan"))


@dataclass
class Track:
    id: str
    lines: list[Line]
    whole: str | None = field(default=None, repr=False)  # plain text, which is its own source
    mirrors: Sequence["Track"] = ()  # the same speech elsewhere in the file
    copies: Sequence[tuple[int, Line]] = ()  # lines that have the text from some offset, again
    timed: "Track | None" = None  # the same speech, with a time and confidence for each word

    def __post_init__(self) -> None:
        self.lines = [line for line in self.lines if line.text]

    @cached_property
    def text(self) -> str:
        if self.whole is not None:
            return self.whole
        return "".join(gap + line.text for gap, line in zip(self._gaps, self.lines, strict=True))

    @cached_property
    def offsets(self) -> list[int]:
        """Where each line starts in the text."""
        if self.whole is not None:
            return [line.start for line in self.lines]
        sizes = (
            len(gap) + len(line.text) for gap, line in zip(self._gaps, self.lines, strict=True)
        )
        return [
            end - len(line.text) for end, line in zip(accumulate(sizes), self.lines, strict=True)
        ]

    @property
    def spoken(self) -> str:
        """The text, character for character, with line feeds wherever no name can be."""
        parts: list[str] = []
        done = 0
        for number, (offset, line) in enumerate(zip(self.offsets, self.lines, strict=True)):
            is_apart = number == 0 or _are_apart(self.lines[number - 1], line)
            parts += ("\n" if is_apart else " ") * (offset - done), masked(line)
            done = offset + len(line.text)
        return "".join(parts).ljust(len(self.text), "\n")

    @property
    def confidences(self) -> NDArray[np.float32] | None:
        """The confidences [characters], with NaN where not known; or None if the file has none."""
        if self.timed is not None:
            own = self.timed.confidences
            return None if own is None else self._to_timed.values(own)
        if all(line.confidence is None for line in self.lines):
            return None
        of_lines = np.array([line.confidence for line in self.lines], np.float32)
        return of_lines.repeat(np.diff([*self.offsets, len(self.text)]))

    def sentences(self) -> list[str]:
        """Returns its speech: by sentences if it has punctuation, or else by cues or by pauses."""
        spoken = [(line, text) for line in self.lines if (text := said(line))]
        stops = [_FULL_STOP.search(text) is not None for _, text in spoken]
        n_words = sum(_is_one_word(text) for _, text in spoken)
        is_by_word = n_words >= _MOSTLY * len(spoken)
        is_punctuated = sum(stops) > _FEW * len(spoken)
        texts = [text for _, text in spoken[:1]]
        for ((before, _), (line, text)), stops_before in zip(pairwise(spoken), stops, strict=False):
            if is_by_word:
                is_new = stops_before or _pause(before, line) >= SENTENCE_PAUSE
            else:
                is_new = (
                    stops_before
                    if is_punctuated
                    else not before.times or before.times != line.times
                )
            texts += ("\n" if is_new or line.is_apart or line.label else " "), text
        return "".join(texts).split("\n") if texts else []

    def mended(self, source: str) -> str:
        """Returns the file after its splices, with anything that counts its entries put right."""
        return source

    def times_of(self, start: int, end: int) -> Times | None:
        """Returns the times of the words, or else of the lines, that have these characters."""
        span = self.timed and self._to_timed.span(start, end)
        if self.timed and span and (times := self.timed.times_of(*span)):
            return times
        numbers = self.lines_of(start, end)
        first, last = (self.lines[numbers[side]].times for side in (0, -1))
        return first and last and (first[0], last[1])

    def lines_of(self, start: int, end: int) -> range:
        return range(bisect_right(self.offsets, start) - 1, bisect_right(self.offsets, end - 1))

    def can_take(self, edit: Edit) -> bool:
        """Whether the edit leaves a word in every line, and beside every mark of punctuation."""
        return all(self._within_lines(each) for each in smallest_edits(self.text, edit))

    def splices(self, edits: Sequence[Edit]) -> Iterator[Edit]:
        """The edits of the file that make these edits of the text, which are in order."""
        smallest = [each for edit in edits for each in smallest_edits(self.text, edit)]
        parts = [part for each in smallest for part in self._within_lines(each)]
        yield from self._own_splices(parts)
        yield from self._copied_splices(parts)
        for mirror in self.mirrors if parts else ():
            alignment = LetterMap.of(self.text, mirror.text)
            spans = ((alignment.span(part.start, part.end), part.new) for part in parts)
            yield from mirror.splices([Edit(*span, new) for span, new in spans if span])

    @cached_property
    def _gaps(self) -> list[str]:
        """What stands before each line in the text."""
        gaps = (gap_between(before.text, after.text) for before, after in pairwise(self.lines))
        return ["", *gaps][: len(self.lines)]

    @cached_property
    def _to_timed(self) -> LetterMap:
        assert self.timed is not None
        return LetterMap.of(self.text, self.timed.text)

    def _own_splices(self, parts: Sequence[Edit]) -> Iterator[Edit]:
        for part in parts:
            number = self.lines_of(part.start, part.end)[0]
            offset = self.offsets[number]
            yield from self.lines[number].splices(
                Edit(part.start - offset, part.end - offset, part.new)
            )

    def _copied_splices(self, parts: Sequence[Edit]) -> Iterator[Edit]:
        """A copy that has only some of the old words gets all the new ones."""
        ends = [part.end for part in parts]
        for offset, line in self.copies if parts else ():
            for number in range(bisect_right(ends, offset), len(parts)):
                start, end, new, _ = parts[number]
                if start - offset >= len(line.text):
                    break
                yield from line.splices(
                    Edit(max(0, start - offset), min(end - offset, len(line.text)), new)
                )

    def _within_lines(self, edit: Edit) -> list[Edit]:
        """Shares the new words among the lines that had the old ones. None, if they are too few."""
        spans: list[tuple[int, int]] = []
        needy = []
        for number in self.lines_of(edit.start, edit.end):
            offset = self.offsets[number]
            text = self.lines[number].text
            start = max(edit.start - offset, 0)
            end = min(edit.end - offset, len(text))
            is_attached = (text[max(0, start - 1) : start] + text[end : end + 1]).strip()
            if is_attached or not has_letters(text[:start] + text[end:]):
                needy.append(len(spans))
            spans.append((offset + start, offset + end))
        if len(spans) == 1:
            return [edit]
        words = edit.new.split()
        if len(words) < len(needy):
            return []
        owners = _owners(words, [end - start for start, end in spans])
        if not set(needy) <= set(owners):
            owners = needy[:1] * (len(words) - len(needy)) + needy
        return [
            Edit(
                *span,
                " ".join(
                    word for word, owner in zip(words, owners, strict=True) if owner == number
                ),
            )
            for number, span in enumerate(spans)
        ]


def smallest_edits(text: str, edit: Edit) -> Iterator[Edit]:
    """Word for word where both sides have as many; in Chinese, character for character."""
    unit = re.compile(r"\S" if has_unspaced_script(edit.new) else r"\S+")
    olds = list(unit.finditer(text, edit.start, edit.end))
    news = unit.findall(edit.new)
    if len(olds) != len(news):
        yield edit
        return
    yield from (
        Edit(*old.span(), new) for old, new in zip(olds, news, strict=True) if old[0] != new
    )


def _owners(words: Sequence[str], sizes: Sequence[int]) -> list[int]:
    """For each word, the part of these sizes in which its middle falls."""
    lengths = np.array([len(word) for word in words])
    middles = (lengths.cumsum() - lengths / 2) / lengths.sum()
    owners: list[int] = np.searchsorted(np.cumsum(sizes) / sum(sizes), middles).tolist()
    return owners


def _are_apart(before: Line, after: Line) -> bool:
    return after.is_apart or _pause(before, after) > _LONG_PAUSE


def _pause(before: Line, after: Line) -> float:
    return after.times[0] - before.times[1] if before.times and after.times else 0


def _is_one_word(text: str) -> bool:
    return len(text) <= 2 if has_unspaced_script(text) else " " not in text


class JoiningTrack(Track):
    """A track in which a term may make one line of several, as where each is a timed word."""

    def rewritten(self, numbers: range, text: str) -> Iterator[Edit]:
        """The edits of the file by which the lines with these numbers have this text."""
        raise NotImplementedError

    def _within_lines(self, edit: Edit) -> list[Edit]:
        return [edit]

    def _own_splices(self, parts: Sequence[Edit]) -> Iterator[Edit]:
        for numbers, own in self._clusters(parts):
            start = self.offsets[numbers[0]]
            end = self.offsets[numbers[-1]] + len(self.lines[numbers[-1]].text)
            shifted = (Edit(each.start - start, each.end - start, each.new) for each in own)
            text = spliced(self.text[start:end], shifted)
            if self._keeps_lines(numbers, text):
                yield from super()._own_splices(own)
            else:
                yield from self.rewritten(numbers, text.strip())

    def _keeps_lines(self, numbers: range, text: str) -> bool:
        """Whether these lines get this text without being `rewritten`."""
        return len(numbers) == len(text.split()) == 1

    def _clusters(self, edits: Sequence[Edit]) -> list[tuple[range, list[Edit]]]:
        """Edits that share a line, with all their lines."""
        clusters: list[tuple[range, list[Edit]]] = []
        for edit in edits:
            numbers = self.lines_of(edit.start, edit.end)
            if clusters and numbers[0] in clusters[-1][0]:
                before, own = clusters.pop()
                clusters.append((range(before.start, numbers.stop), [*own, edit]))
            else:
                clusters.append((numbers, [edit]))
        return clusters
