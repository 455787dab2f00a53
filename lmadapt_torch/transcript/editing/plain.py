"""Plain text, and the formats with an utterance on each line."""

import re
from pathlib import Path

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import to_nfc
from lmadapt_torch.text.formats.nist import TRN
from lmadapt_torch.transcript.editing.lines import FILLED_LINE, Line, line_number
from lmadapt_torch.transcript.editing.tracks import Track

BLANK_LINE = re.compile(r"\n\s*\n|\r[ \t]*\r(?!\n)")
_KEYED_LINES = {
    "kaldi": re.compile(r"(?P<id>\S+)\s*(?P<text>.*)"),
    "trn": re.compile(TRN),
}


def text_track(source: str, name: str) -> Track:
    """A name may run on over the end of a line, but not into the next paragraph."""
    lines = []
    done = 0
    for found in FILLED_LINE.finditer(source):
        is_apart = BLANK_LINE.search(source, done, found.start()) is not None
        lines.append(Line(source, *found.span(), is_apart=is_apart))
        done = found.end()
    return Track(name, lines, whole=source)


def numbered_tracks(source: str) -> list[Track]:
    """One for each line, blank or not, from 0."""
    lines = re.finditer(r"\ufeff?([^\r\n]*)(?:\r*\n|\r|(?<=[^\r\n])\Z)", source)
    return [Track(str(number), [Line(source, *line.span(1))]) for number, line in enumerate(lines)]


def keyed_tracks(source: str, path: Path, format: str) -> list[Track]:
    tracks: dict[str, Track] = {}
    for line in FILLED_LINE.finditer(source):
        if format == "trn" and line[0].startswith(";;"):
            continue
        found = _KEYED_LINES[format].fullmatch(source, *line.span())
        if found is None or (name := to_nfc(found["id"])) in tracks:
            cause = f"the id '{name}' is repeated" if found else "expected 'words (ID)'"
            raise LmadaptError(f"{path}, line {line_number(source, line.start())}: {cause}.")
        tracks[name] = Track(name, [Line(source, *found.span("text"))])
    return list(tracks.values())
