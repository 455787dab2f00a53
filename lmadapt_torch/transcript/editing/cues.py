"""The spoken lines of SubRip and WebVTT subtitles."""

import html
import re
from pathlib import Path

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.text.formats.subtitles import RUBY_READING, STAMP
from lmadapt_torch.transcript.editing.lines import FILLED_LINE, Line, Markup, Times, line_number
from lmadapt_torch.transcript.editing.plain import BLANK_LINE
from lmadapt_torch.transcript.editing.tracks import Track
from lmadapt_torch.transcript.subtitles import without_markup

_TIMING = re.compile(rf"({STAMP})\s*-->\s*({STAMP})")
_BROKEN_TIMING = re.compile(rf"[\d:.,\s]*-->|{STAMP}\s*[-–—]*>|\d\S*\s*-->")
_ASIDE = re.compile(r"(?:NOTE|STYLE|REGION)\b")
_VOICE = re.compile(r"<v\b[^<>]*>")
_TAG_OR_ENTITY = re.compile(RUBY_READING + r"|</?\w[^<>]*>|\{\\[^{}]*\}|&#?\w+;")


def _decoded(written: str) -> str:
    if not written.startswith("&"):
        return ""
    text = html.unescape(written)
    return text if len(text) == 1 else "\ufffd"


_MARKUP = {
    "srt": Markup(_TAG_OR_ENTITY, _decoded, without_markup),
    "vtt": Markup(_TAG_OR_ENTITY, _decoded, lambda text: html.escape(text, quote=False)),
}


def subtitle_track(source: str, path: Path, name: str, format: str) -> Track:
    written = list(FILLED_LINE.finditer(source))
    timings = [_TIMING.match(line[0]) for line in written]
    if written and not any(timings) and not written[0][0].startswith("WEBVTT"):
        raise LmadaptError(f"{path}: these are no subtitles, as no line has 'START --> END'.")
    is_rolling = re.search(f"<{STAMP}>", source) is not None
    lines: list[Line] = []
    times: Times | None = None
    is_aside = False
    voice = None
    for number, (found, timing) in enumerate(zip(written, timings, strict=True)):
        opens = number == 0 or bool(
            BLANK_LINE.search(source, written[number - 1].end(), found.start())
        )
        if opens:
            is_aside = format == "vtt" and _ASIDE.match(found[0]) is not None
        if timing:
            times = _seconds(timing[1]), _seconds(timing[2])
            is_aside = False
            continue
        if _BROKEN_TIMING.match(found[0]):
            where = f"{path}, line {line_number(source, found.start())}"
            raise LmadaptError(f"{where}: expected 'START --> END'.")
        is_label = any(timings[number + 1 : number + 2]) and (opens or found[0].isdigit())
        if times is None or is_aside or is_label:
            continue
        own_voice = next(iter(_VOICE.findall(found[0])), voice)
        line = Line(source, *found.span(), _MARKUP[format], times, is_apart=own_voice != voice)
        voice = own_voice
        if is_rolling and lines and line.text == lines[-1].text:
            lines[-1].repeats.append(line)
        elif line.text:
            lines.append(line)
    return Track(name, lines)


def _seconds(stamp: str) -> float:
    *clock, fraction = re.split("[:.,]", stamp)
    whole = sum(float(part) * 60**power for power, part in enumerate(reversed(clock)))
    return round(whole + float(f"0.{fraction}"), 3)
