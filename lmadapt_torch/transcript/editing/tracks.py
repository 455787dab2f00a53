"""The speech of one recording or utterance as one text, whose edits lead back to the file."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.transcript.editing.lines import Line, Times
from lmadapt_torch.transcript.editing.mirrors import Alignment
from lmadapt_torch.transcript.editing.unspoken import unspoken_spans
from lmadapt_torch.transcript.scripts import has_letters, has_unspaced_script
from lmadapt_torch.transcript.timed_text import Edit

_LONG_PAUSE = 1.5  # seconds, which no name has within it


@dataclass
class Track:
    id: str
    lines: list[Line]
    whole: str | None = field(default=None, repr=False)  # plain text, which is its own source
    mirrors: Sequence["Track"] = ()  # the same speech elsewhere in the file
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
            parts += ("\n" if is_apart else " ") * (offset - done), _masked(line.text)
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

    def times_of(self, start: int, end: int) -> Times | None:
        """Those of the words, or else of the lines, that have these characters."""
        span = self.timed and self._to_timed.span(start, end)
        if self.timed and span and (times := self.timed.times_of(*span)):
            return times
        numbers = self.lines_of(start, end)
        first, last = (self.lines[numbers[side]].times for side in (0, -1))
        return first and last and (first[0], last[1])

    def lines_of(self, start: int, end: int) -> range:
        return range(bisect_right(self.offsets, start) - 1, bisect_right(self.offsets, end - 1))

    def can_take(self, edit: Edit) -> bool:
        """False if it would leave a line, or a mark of punctuation, without a word."""
        return all(self._within_lines(each) for each in smallest_edits(self.text, edit))

    def splices(self, edits: Sequence[Edit]) -> Iterator[Edit]:
        """The edits of the file that make these edits of the text, which are in order."""
        smallest = [each for edit in edits for each in smallest_edits(self.text, edit)]
        parts = [part for each in smallest for part in self._within_lines(each)]
        yield from self._own_splices(parts)
        for mirror in self.mirrors if parts else ():
            alignment = Alignment.of(self.text, mirror.text)
            spans = ((alignment.span(part.start, part.end), part.new) for part in parts)
            yield from mirror.splices([Edit(*span, new) for span, new in spans if span])

    @cached_property
    def _gaps(self) -> list[str]:
        """What stands before each line in the text."""
        edges = ((before.text[-1], after.text[0]) for before, after in pairwise(self.lines))
        gaps = ["" if all(map(has_unspaced_script, edge)) else " " for edge in edges]
        return ["", *gaps][: len(self.lines)]

    @cached_property
    def _to_timed(self) -> Alignment:
        assert self.timed is not None
        return Alignment.of(self.text, self.timed.text)

    def _own_splices(self, parts: Sequence[Edit]) -> Iterator[Edit]:
        for part in parts:
            number = self.lines_of(part.start, part.end)[0]
            offset = self.offsets[number]
            yield from self.lines[number].splices(
                Edit(part.start - offset, part.end - offset, part.new)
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
    has_pause = before.times and after.times and after.times[0] - before.times[1] > _LONG_PAUSE
    return after.is_apart or bool(has_pause)


def _masked(line: str) -> str:
    masked = line
    for start, end in unspoken_spans(line):
        masked = masked[:start] + "\n" * (end - start) + masked[end:]
    return masked
