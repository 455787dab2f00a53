"""Writing cues as SRT or WebVTT."""

import html
import re
from collections.abc import Iterator, Sequence

from lmadapt_torch.transcript.cues import cues_of
from lmadapt_torch.transcript.segments import Segment

SUBTITLE_FORMATS = ("srt", "vtt")


def subtitle_lines(segments: Sequence[Segment], format: str) -> Iterator[str]:
    """The file for one recording's segments. A line break is to follow each string."""
    if format == "vtt":
        yield "WEBVTT\n"
    point = "," if format == "srt" else "."
    for number, cue in enumerate(cues_of(segments), 1):
        text = "\n".join(cue.lines)
        text = without_markup(text) if format == "srt" else html.escape(text, quote=False)
        yield f"{number}\n{_stamp(cue.start, point)} --> {_stamp(cue.end, point)}\n{text}\n"


def without_markup(text: str) -> str:
    """SRT has no escapes, so what would pass for markup gets characters that look alike."""
    text = text.replace("-->", "→")
    text = re.sub(r"<([^<>]*)>", r"‹\1›", text)
    text = re.sub(r"<(?=[/A-Za-z])", "‹", text)
    return re.sub(r"\{(\\[^{}]*)\}", r"(\1)", text)


def _stamp(seconds: float, point: str) -> str:
    whole, thousandths = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"
