"""The words of a CTM file."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import to_nfc
from lmadapt_torch.text.formats.nist import CTM
from lmadapt_torch.transcript.editing.lines import FILLED_LINE, Line, line_number, spliced
from lmadapt_torch.transcript.editing.tracks import Track
from lmadapt_torch.transcript.editing.word_tracks import WordTrack
from lmadapt_torch.transcript.timed_text import Edit

_LINE = re.compile(CTM)
_CONFIDENCE = re.compile(r"[ \t]+(0?\.\d+|[01]\.?0*)(?!\S)")
_LINE_END = re.compile(r"\r*\n|\r")
_LEAST_DECIMALS = 2


@dataclass
class _CtmTrack(WordTrack):
    records: list[re.Match[str]] = field(default_factory=list, repr=False)  # of each line

    def rewritten(self, numbers: range, text: str) -> Iterator[Edit]:
        """The new words share the time by their lengths, and have the first's other fields."""
        first, *others = self.records[numbers.start : numbers.stop]
        source = first.string
        start, end = self.times_of(self.offsets[numbers[0]], self.offsets[numbers[-1]] + 1) or (
            0,
            0,
        )
        decimals = max(_LEAST_DECIMALS, len(first["start"].partition(".")[2]))
        words = text.split()
        sizes = list(accumulate(map(len, words), initial=0))
        bounds = [round(start + (end - start) * size / sizes[-1], decimals) for size in sizes]
        lines = []
        for number, word in enumerate(words):
            fields = {
                "start": f"{bounds[number]:.{decimals}f}" if number else first["start"],
                "duration": f"{bounds[number + 1] - bounds[number]:.{decimals}f}",
                "text": word,
            }
            edits = (
                Edit(first.start(name) - first.start(), first.end(name) - first.start(), value)
                for name, value in fields.items()
            )
            lines.append(spliced(first[0], edits))
        line_end = _LINE_END.search(source)
        yield Edit(*first.span(), (line_end[0] if line_end else "\n").join(lines))
        yield from (Edit(*_with_line_end(other), "") for other in others)


def ctm_tracks(source: str, path: Path) -> list[Track]:
    """A recording of several channels has a track for each, as RECORDING_CHANNEL."""
    by_channel = defaultdict(list)
    for line in FILLED_LINE.finditer(source):
        if line[0].startswith(";;"):
            continue
        if (record := _LINE.fullmatch(source, *line.span())) is None:
            where = f"{path}, line {line_number(source, line.start())}"
            if "<ALT" in line[0]:
                raise LmadaptError(f"{where}: alternatives in CTM cannot be read.")
            raise LmadaptError(f"{where}: expected 'RECORDING CHANNEL START DURATION word'.")
        by_channel[record["recording"], record["channel"]].append(record)
    has_channels = max(Counter(name for name, _ in by_channel).values(), default=0) > 1
    tracks: list[Track] = []
    for key, records in by_channel.items():
        records.sort(key=lambda record: float(record["start"]))
        name = to_nfc("_".join(key) if has_channels else key[0])
        tracks.append(_CtmTrack(name, list(map(_line, records)), records=records))
    return tracks


def _line(record: re.Match[str]) -> Line:
    start = float(record["start"])
    confidence = _CONFIDENCE.match(record.string, record.end("text"), record.end())
    return Line(
        record.string,
        *record.span("text"),
        times=(start, round(start + float(record["duration"]), 6)),
        confidence=float(confidence[1]) if confidence else None,
    )


def _with_line_end(record: re.Match[str]) -> tuple[int, int]:
    """The characters of its line, from the end of the line before."""
    source = record.string
    start = record.start()
    while start and source[start - 1].isspace():
        start -= 1
    before = list(_LINE_END.finditer(source, start, record.start()))
    after = _LINE_END.search(source, record.end())
    if not before:
        return record.start(), after.end() if after else len(source)
    return before[-1].start(), after.start() if after else len(source)
