"""Transcripts in Word's .docx, as Teams and Word's own Transcribe save them.

The text is that of the document's XML, so that its runs, styles and pictures stay as they are.
"""

import html
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from lmadapt_torch.files.compression import unpacked
from lmadapt_torch.transcript.formats.subtitles import clock_seconds
from lmadapt_torch.transcript.lines import Line, Markup
from lmadapt_torch.transcript.speakers import turns_of, with_labels
from lmadapt_torch.transcript.tracks import Track

_BODY = re.compile(r"word/document\d*\.xml")
_TEXT_OR_BREAK = re.compile(r"<w:t(?:\s[^>]*)?(?<!/)>([^<]*)</w:t>|</w:p>|<w:(?:br|cr)\b")
# What lies between two pieces of a line's text, or is an escape.
_MARKUP = re.compile(r"</w:t>.*?<w:t(?:\s[^>]*)?(?<!/)>|&#?\w+;", re.DOTALL)
_TRIMMED = re.compile(r"<w:t>(?=\s|[^<]*\s<)")  # Word would drop the white space at its ends.
_EVENT = re.compile(r".{1,80} (?:started|stopped) transcription")
_TITLE_LINES = 6  # The file's name, its date and its length may come before the first speaker.


class WordFile(NamedTuple):
    """It stands where an `ExactText` does."""

    text: str  # the XML of the document's body
    package: bytes
    encoding: str = "utf-8"

    @staticmethod
    def read(path: Path) -> "WordFile":
        with unpacked(path, "Word") as source, zipfile.ZipFile(source) as package:
            body = next(filter(_BODY.fullmatch, package.namelist()), "word/document.xml")
            return WordFile(package.read(body).decode(), source.getvalue())

    def can_hold(self, text: str) -> bool:
        return True

    @property
    def data(self) -> bytes:
        body = _TRIMMED.sub('<w:t xml:space="preserve">', self.text).encode()
        target = BytesIO()
        with zipfile.ZipFile(BytesIO(self.package)) as old, zipfile.ZipFile(target, "w") as new:
            for member in old.infolist():
                new.writestr(member, body if _BODY.fullmatch(member.filename) else old.read(member))
        return target.getvalue()


def word_track(source: str, name: str) -> Track:
    """A line has the time of the last heading that gives one."""
    lines = with_labels(turns_of(line for line in _lines(source) if line.text))
    clocks = [
        re.search(r"\d+:\d\d?(?::\d\d?)?(?:\.\d+)?", line.text[: line.label]) for line in lines
    ]
    first = next((number for number, clock in enumerate(clocks[: _TITLE_LINES + 1]) if clock), 0)
    times = None
    for number, (line, clock) in enumerate(zip(lines, clocks, strict=True)):
        times = (clock_seconds(clock[0]),) * 2 if clock else times
        is_unspoken = number < first or _EVENT.fullmatch(line.text)
        lines[number] = replace(
            line, times=times, label=len(line.text) if is_unspoken else line.label
        )
    return Track(name, lines)


def _lines(source: str) -> Iterator[Line]:
    markup = Markup(_MARKUP, _decoded, partial(html.escape, quote=False))
    pieces: list[re.Match[str]] = []
    is_apart = True
    for found in _TEXT_OR_BREAK.finditer(source):
        if found[1] is not None:
            pieces.append(found)
            continue
        if pieces:
            yield Line(source, pieces[0].start(1), pieces[-1].end(1), markup, is_apart=is_apart)
        is_apart = found[0] == "</w:p>" or (is_apart and not pieces)
        pieces = []


def _decoded(written: str) -> str:
    if written.startswith("&"):
        return html.unescape(written)
    return "  " if "<w:tab/>" in written else "-" if "<w:noBreakHyphen" in written else ""
