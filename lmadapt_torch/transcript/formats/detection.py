"""Telling the format of a transcript, and reading any that holds one recording."""

import re
from pathlib import Path
from typing import get_args

from lmadapt_torch.files import Block, TextFile
from lmadapt_torch.files.blocks import whole_lines
from lmadapt_torch.files.csv_tables import CSV_SUFFIXES
from lmadapt_torch.files.jsonl import JSON_SUFFIXES, looks_like_json
from lmadapt_torch.files.known_formats import SAMPLE_BYTES, refuse_known_format
from lmadapt_torch.files.paths import content_suffix, file_id
from lmadapt_torch.limits import RecordingFormat
from lmadapt_torch.transcript.formats.json_formats import JSON_FORMATS
from lmadapt_torch.transcript.formats.json_speech import json_track
from lmadapt_torch.transcript.formats.subtitles import TIMING, subtitle_track
from lmadapt_torch.transcript.formats.utterances import is_librispeech
from lmadapt_torch.transcript.formats.word import WordFile, word_track
from lmadapt_torch.transcript.tracks import Track

RECORDING_FORMATS = get_args(RecordingFormat)
_BY_SUFFIX = {
    **dict.fromkeys(JSON_SUFFIXES, "jsonl"),
    **dict.fromkeys(CSV_SUFFIXES, "csv"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **{f".{name}": name for name in ("trn", "stm", "ctm", "srt", "vtt", "docx")},
}
_SUBTITLES = re.compile(rf"\s*(?:(?P<vtt>WEBVTT\b)|(?P<srt>(?:\d+\s*\n)?{TIMING}))".encode())
# Every line must match. These are stricter than the readers, since prose must never pass.
_LINE_FORMS = {
    "ctm": re.compile(rb"\S+\s+\S+\s+\d+\.\d+\s+\d+\.\d+\s+\S+(\s+[\d.]+)?\s*"),
    "stm": re.compile(rb"\S+\s+[A-Z\d]\s+\S+\s+\d+\.\d+\s+\d+\.\d+(\s.*)?"),
    "trn": re.compile(rb"(.*\s)?\((?=\S*\d)(?=\S*[A-Za-z_-])[\w.-]+(\s+-?\d+)?\)\s*"),
}
_MAY_BE_NIST = re.compile(rb"\s*(?:;;|[^\n\d]*+\d)")  # its first line is a comment, or has a digit


def recording_track(source: str, path: Path, name: str, format: str) -> Track:
    """Parses the text of a file in one of the `RECORDING_FORMATS`."""
    if format == "docx":
        return word_track(source, name)
    if format in JSON_FORMATS:
        return json_track(source, path, name, JSON_FORMATS[format])
    return subtitle_track(source, path, name, format)


def read_recording(file: TextFile, format: str) -> Track:
    source = WordFile.read(file.path).text if format == "docx" else file.read().data.decode()
    return recording_track(source, file.path, file_id(file.path), format)


def json_format(data: bytes) -> str | None:
    """Tells the JSON of one recording; None for JSON Lines, and for any other."""
    if re.search(rb"\n\{", data.lstrip()) and not data.lstrip().startswith(b"["):
        return None
    return next(
        (name for name, each in JSON_FORMATS.items() if re.search(each.signature, data)), None
    )


def named_format(path: Path) -> str | None:
    return "kaldi" if is_librispeech(path) else _BY_SUFFIX.get(content_suffix(path))


def detected_format(file: TextFile, remedy: str = "") -> str | None:
    """The format that the contents show; None for plain lines.

    A known format that cannot be read is refused by name.
    """
    if (named := named_format(file.path)) not in (None, "jsonl"):
        return named
    refuse_known_format(file.path, remedy=remedy)
    return sniffed_format(file.peek(), remedy)


def sniffed_format(first: Block, remedy: str) -> str | None:
    """Tells the format of a file whose name does not, or says only that it is JSON."""
    data = first.data
    if named_format(first.path) or looks_like_json(data):
        return json_format(data) or "jsonl"
    refuse_known_format(first.path, data, remedy=remedy)
    sample = data[:SAMPLE_BYTES]
    if found := _SUBTITLES.match(sample):
        return found.lastgroup
    if not _MAY_BE_NIST.match(sample):
        return None
    lines = whole_lines(data, SAMPLE_BYTES)
    for format, form in _LINE_FORMS.items():
        spoken = (line for line in lines if line.strip() and not line.startswith(b";;"))
        if form.fullmatch(next(spoken, b"")) and all(map(form.fullmatch, spoken)):
            return format
    return None
