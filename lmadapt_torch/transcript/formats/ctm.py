"""NIST's CTM: a line for each timed word."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from lmadapt_torch.files.strings import to_nfc
from lmadapt_torch.transcript.formats.utterances import UtteranceLines
from lmadapt_torch.transcript.lines import Line, line_spans, spliced
from lmadapt_torch.transcript.tracks import JoiningTrack, Track
from lmadapt_torch.transcript.words import Edit, TimedWord

_LINE_END = re.compile(r"\r*\n|\r")
_LEAST_DECIMALS = 2

_SPOKEN_MARKS = "%‰#&@"  # Unicode calls these punctuation
_SIGNED_NUMBER = re.compile(r"[-.]\d")
_ELISION = re.compile(r"(?i)'(em|tis|twas|til|cause|n|s|t|\d0s)\b")
_POSSESSIVE = re.compile(r"(?i)[^'‘]*s['’]")


_FIELD = re.compile(r"[^ \t\f]+")
_CONFIDENCE = re.compile(r"0?\.\d+|[01]\.?0*")


@dataclass
class _CtmTrack(JoiningTrack):
    spans: list[tuple[int, int]] = field(default_factory=list, repr=False)  # of each word's line

    def rewritten(self, numbers: range, text: str) -> Iterator[Edit]:
        """The new words share the time by their lengths, and have the first's other fields."""
        source = self.lines[0].source
        first, *others = self.spans[numbers.start : numbers.stop]
        record = source[slice(*first)]
        fields = list(_FIELD.finditer(record))[2:5]
        start, end = self.times_of(self.offsets[numbers[0]], self.offsets[numbers[-1]] + 1) or (
            0,
            0,
        )
        decimals = max(_LEAST_DECIMALS, len(fields[0][0].partition(".")[2]))
        words = text.split()
        sizes = list(accumulate(map(len, words), initial=0))
        bounds = [round(start + (end - start) * size / sizes[-1], decimals) for size in sizes]
        lines = []
        for number, word in enumerate(words):
            begins = f"{bounds[number]:.{decimals}f}" if number else fields[0][0]
            values = begins, f"{bounds[number + 1] - bounds[number]:.{decimals}f}", word
            edits = (Edit(*old.span(), new) for old, new in zip(fields, values, strict=True))
            lines.append(spliced(record, edits))
        line_end = _LINE_END.search(source)
        yield Edit(*first, (line_end[0] if line_end else "\n").join(lines))
        for begin, stop in others:  # Each goes with the line end before it, if it has one.
            before = re.search(r"(?:\r*\n|\r)\Z", source[max(0, begin - 3) : begin])
            after = _LINE_END.match(source, stop)
            yield (
                Edit(begin - len(before[0]), stop, "")
                if before
                else Edit(begin, after.end() if after else stop, "")
            )


def ctm_tracks(source: str, words: UtteranceLines) -> list[Track]:
    """Returns the tracks of the words that were read from these lines."""
    assert words.times is not None
    every_span = line_spans(source)
    spans = [every_span[number - 1] for number in words.line_numbers.tolist()]
    lines = []
    for span, (start, end) in zip(spans, words.times.round(6).T.tolist(), strict=True):
        word, *rest = list(_FIELD.finditer(source, *span))[4:6]
        confidence = float(rest[0][0]) if rest and _CONFIDENCE.fullmatch(rest[0][0]) else None
        lines.append(Line(source, *word.span(), times=(start, end), confidence=confidence))
    ids, offsets = words.by_track()
    parts = zip(ids.to_pylist(), pairwise(offsets.tolist()), strict=True)
    return [_CtmTrack(to_nfc(name), lines[a:b], spans=spans[a:b]) for name, (a, b) in parts]


def ctm_line(recording: str, word: TimedWord) -> str:
    duration = word.end - word.start
    return f"{recording} 1 {word.start:.2f} {duration:.2f} {word.word} {word.confidence:.3f}"


def bare_words(words: Iterable[TimedWord]) -> Iterator[TimedWord]:
    """The words without the punctuation around them, which a scorer would count as errors."""
    for word in words:
        text = word.word
        while text and _is_punctuation(text[0]):
            if _SIGNED_NUMBER.match(text) or _ELISION.match(text):
                break
            text = text[1:]
        is_quoted = word.word.startswith(("'", "‘"))
        while text and _is_punctuation(text[-1]):
            if _POSSESSIVE.fullmatch(text) and not is_quoted:
                break
            text = text[:-1]
        if text:
            yield word._replace(word=text)


def _is_punctuation(character: str) -> bool:
    return unicodedata.category(character)[0] == "P" and character not in _SPOKEN_MARKS
