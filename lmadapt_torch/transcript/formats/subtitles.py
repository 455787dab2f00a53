"""SubRip (SRT) and WebVTT subtitles, to read and to write."""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise, takewhile
from operator import eq
from pathlib import Path

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.transcript.cues import cues_of
from lmadapt_torch.transcript.formats.plain import BLANK_LINE
from lmadapt_torch.transcript.formats.rolling import rolling_track
from lmadapt_torch.transcript.lines import FILLED_LINE, Line, Markup, line_number
from lmadapt_torch.transcript.segments import Segment
from lmadapt_torch.transcript.speakers import with_labels
from lmadapt_torch.transcript.tracks import JoiningTrack, Track
from lmadapt_torch.transcript.words import Edit

SUBTITLE_FORMATS = ("srt", "vtt")
_STAMP = r"-?\d+(?::\d+){1,2}(?:[.,:]\d+)?"
TIMING = rf"({_STAMP})\s*-->\s*({_STAMP})(?![\w:.,])"
_TIMING = re.compile(TIMING)
_BROKEN_TIMING = re.compile(rf"[\d:.,\s]*-->|{_STAMP}\s*[-–—]*>|\d\S*\s*-->")
_NUMBER = re.compile(rf"(?<![^\r\n\ufeff])\d+(?=\s+{TIMING})")
_ASIDE = re.compile(r"(?:NOTE|STYLE|REGION)(?:\s|$)")
_EMPTY_LINE = re.compile(r"\n\r*\n|\r\r(?!\r*\n)")
_VOICE = re.compile(r"<v\b[^<>]*>")
_TAG_OR_ENTITY = re.compile(
    r"<rt\b[^<>]*>[^<>]*"  # It shows how the characters before it are said.
    r"|</?\w[^<>\s]*\s*/?>|<(?:v|lang)[.\s][^<>]*>|<\w+\s[^<>=]*=[^<>]*>"
    r"|\{\\[^{}]*\}|\\[Nh](?![a-z]{2})|&#?\w+;"
)


@dataclass
class _WrittenCue:
    timing: re.Match[str]
    lines: list[Line] = field(default_factory=list)


@dataclass
class _SubtitleTrack(JoiningTrack):
    cues: list[_WrittenCue] = field(default_factory=list, repr=False)  # of each line

    def rewritten(self, numbers: range, text: str) -> Iterator[Edit]:
        """The first line takes the text, and its cue the end of the last line's. The others go."""
        first, last = self.lines[numbers[0]], self.lines[numbers[-1]]
        kept = sum(takewhile(bool, map(eq, first.text[:-1], text)))
        yield from first.splices(Edit(kept, len(first.text), text[kept:]))
        yield Edit(first.end, last.end, "")
        yield Edit(*self.cues[numbers[0]].timing.span(2), self.cues[numbers[-1]].timing[2])

    def mended(self, source: str) -> str:
        """Cues that were numbered in a row stay so."""
        old = [found[0] for found in _NUMBER.finditer(self.lines[0].source)] if self.lines else []
        if not old or old != [str(int(old[0]) + n) for n in range(len(old))]:
            return source
        numbers = iter(old)
        return _NUMBER.sub(lambda found: next(numbers), source)

    def _within_lines(self, edit: Edit) -> list[Edit]:
        return Track._within_lines(self, edit) or [edit]

    def _keeps_lines(self, numbers: range, text: str) -> bool:
        return len(numbers) == 1


def subtitle_track(source: str, path: Path, name: str, format: str) -> Track:
    cues = [cue for cue in _cues(source, path, format) if cue.lines]
    turns = [cue.lines for cue in cues]
    owners = [cue for cue in cues for _ in cue.lines]
    return rolling_track(turns, name) or _SubtitleTrack(name, with_labels(turns), cues=owners)


def _cues(source: str, path: Path, format: str) -> list[_WrittenCue]:
    written = list(FILLED_LINE.finditer(source))
    timings = [_TIMING.match(source, *line.span()) for line in written]
    if written and not any(timings) and not written[0][0].startswith("WEBVTT"):
        raise LmadaptError(f"{path}: these are no subtitles, as no line has 'START --> END'.")
    is_numbered = next(
        (line[0].isdigit() for line, timing in zip(written, timings[1:], strict=False) if timing),
        False,
    )
    gaps = ["\n\n", *(source[a.end() : b.start()] for a, b in pairwise(written)), ""]
    escape = without_tags if format == "srt" else partial(html.escape, quote=False)
    markup = Markup(_TAG_OR_ENTITY, _decoded, escape)
    cues: list[_WrittenCue] = []
    is_aside = False
    voice = None
    for number, (found, timing) in enumerate(zip(written, timings, strict=False)):
        if timing or _EMPTY_LINE.search(gaps[number]):
            is_aside = format == "vtt" and _ASIDE.match(found[0]) is not None
        if timing:
            cues.append(_WrittenCue(timing))
            continue
        if not is_aside and _BROKEN_TIMING.match(found[0]):
            where = f"{path}, line {line_number(source, found.start())}"
            raise LmadaptError(f"{where}: expected 'START --> END'.")
        is_alone = BLANK_LINE.search(gaps[number]) and not BLANK_LINE.search(gaps[number + 1])
        is_id = any(timings[number + 1 : number + 2]) and (
            is_alone or (is_numbered and found[0].isdigit())
        )
        if not cues or is_aside or is_id:
            continue
        times = clock_seconds(cues[-1].timing[1]), clock_seconds(cues[-1].timing[2])
        own_voice = next(iter(_VOICE.findall(found[0])), voice)
        line = Line(source, *found.span(), markup, times, is_apart=own_voice != voice)
        voice = own_voice
        if line.text:
            cues[-1].lines.append(line)
    return cues


def clock_seconds(stamp: str) -> float:
    """Reads such as 1:02:03,500. A fourth field is a fraction too, and a negative time is 0."""
    parts = stamp.replace(",", ".").split(":")
    parts = [*parts[:2], ".".join(parts[2:])] if len(parts) > 3 else parts
    seconds = sum(float(part) * 60**power for power, part in enumerate(reversed(parts)))
    return 0.0 if stamp.startswith("-") else round(seconds, 3)


def _decoded(written: str) -> str:
    if written.startswith("&"):
        return html.unescape(written)
    return " " if written.startswith(("\\", "<br")) else ""


def subtitle_lines(segments: Sequence[Segment], format: str) -> Iterator[str]:
    """The file for one recording's segments. A line break is to follow each string."""
    if format == "vtt":
        yield "WEBVTT\n"
    point = "," if format == "srt" else "."
    for number, cue in enumerate(cues_of(segments), 1):
        text = "\n".join(cue.lines)
        text = without_tags(text) if format == "srt" else html.escape(text, quote=False)
        yield f"{number}\n{_stamp(cue.start, point)} --> {_stamp(cue.end, point)}\n{text}\n"


def without_tags(text: str) -> str:
    """SRT has no escapes, so what would pass for markup gets characters that look alike."""
    text = text.replace("-->", "→")
    text = re.sub(r"<([^<>]*)>", r"‹\1›", text)
    text = re.sub(r"<(?=[/A-Za-z])", "‹", text)
    return re.sub(r"\{(\\[^{}]*)\}", r"(\1)", text)


def _stamp(seconds: float, point: str) -> str:
    whole, thousandths = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"
