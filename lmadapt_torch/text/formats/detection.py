"""The corpus formats by name, and telling which one a file is in."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from lmadapt_torch.errors import NotTextError, notice
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.blocks import whole_lines
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.csv_tables import CSV_SUFFIXES, has_column
from lmadapt_torch.files.jsonl import JSON_SUFFIXES, looks_like_json
from lmadapt_torch.files.paths import can_be_read_twice, content_suffix
from lmadapt_torch.files.strings import normalise_text, split_lines, string_array
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.foreign import SAMPLE_BYTES, foreign_format, refuse_known_format
from lmadapt_torch.text.formats.glossaries import names_terms, read_csv_glossary, read_xlsx_glossary
from lmadapt_torch.text.formats.jsonl import read_jsonl_corpus
from lmadapt_torch.text.formats.kaldi import is_kaldi_text, is_librispeech, read_kaldi_text
from lmadapt_torch.text.formats.markup_text import html_text, markdown_text
from lmadapt_torch.text.formats.messages import calendar_text, email_text
from lmadapt_torch.text.formats.nist import ctm_sentences, read_stm, read_trn, without_markup
from lmadapt_torch.text.formats.office import docx_text, pdf_text, pptx_text
from lmadapt_torch.text.formats.options import ReadOptions
from lmadapt_torch.text.formats.plain import read_plain
from lmadapt_torch.text.formats.request import ReadRequest
from lmadapt_torch.text.formats.subtitles import TIMING, read_subtitles
from lmadapt_torch.text.formats.tables import read_csv, read_parquet
from lmadapt_torch.text.formats.utterances import Utterances, file_id
from lmadapt_torch.text.formats.whisper import is_whisper_json, read_whisper

TRANSCRIPT_READERS: dict[str, Callable[[TextFile], Utterances]] = {
    "trn": read_trn,
    "stm": read_stm,
    "ctm": ctm_sentences,
    "srt": read_subtitles,
    "vtt": read_subtitles,
    "whisper": read_whisper,
}
READERS: dict[str, Callable[[TextFile, ReadRequest], Iterator[Documents]]] = {
    "text": read_plain,
    "jsonl": read_jsonl_corpus,
    "csv": read_csv,
    "parquet": read_parquet,
    "kaldi": read_kaldi_text,
}
_NOTE_READERS: dict[str, Callable[[TextFile], str]] = {
    "markdown": markdown_text,
    "html": html_text,
    "docx": docx_text,
    "pptx": pptx_text,
    "pdf": pdf_text,
    "eml": email_text,
    "ics": calendar_text,
}
GLOSSARY_READERS: dict[str, Callable[[TextFile], Documents]] = {
    "table": read_csv_glossary,
    "xlsx": read_xlsx_glossary,
}
# As plain text, their markup would become words.
_UNREAD_NOTES = {
    ".tex": "LaTeX source. Give the PDF that it makes",
    ".bib": "a BibTeX file. Give the list of references as text",
    ".mbox": "a mailbox. Save its messages as .eml",
    ".msg": "a message of Outlook. Save it as .eml",
    ".vcf": "an address book. Export it as CSV",
}
_NOTE_SUFFIXES = {
    **dict.fromkeys((".md", ".markdown"), "markdown"),
    **dict.fromkeys((".html", ".htm", ".xhtml"), "html"),
    **{f".{name}": name for name in ("docx", "pptx", "xlsx", "pdf", "eml", "ics")},
}
_BY_SUFFIX = {
    **dict.fromkeys(JSON_SUFFIXES, "jsonl"),
    **dict.fromkeys(CSV_SUFFIXES, "csv"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **{f".{name}": name for name in ("trn", "stm", "ctm", "srt", "vtt")},
}
_SUBTITLES = re.compile(rf"\s*(?:(?P<vtt>WEBVTT\b)|(?P<srt>(?:\d+\s*\n)?{TIMING}))".encode())
# Every line must match. These are stricter than the readers, since prose must never pass.
_LINE_FORMS = {
    "ctm": re.compile(rb"\S+\s+\S+\s+\d+\.\d+\s+\d+\.\d+\s+\S+(\s+[\d.]+)?\s*"),
    "stm": re.compile(rb"\S+\s+[A-Z\d]\s+\S+\s+\d+\.\d+\s+\d+\.\d+(\s.*)?"),
    "trn": re.compile(rb"(.*\s)?\((?=\S*\d)(?=\S*[A-Za-z_-])[\w.-]+(\s+-?\d+)?\)\s*"),
}
_MAY_BE_NIST = re.compile(rb"\s*(?:;;|[^\n\d]*+\d)")  # its first line is a comment, or has a digit
PLAIN_AS_IT_IS = " To read it as plain text all the same, give --corpus-format text."


def read_file(path: Path, request: ReadRequest) -> Iterator[Documents]:
    file = request.options.open(path)
    return read_as(corpus_format(file, request.options), file, request)


def read_as(format: str, file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    options = request.options
    name = str(file.path)
    if options.document_per == "file":
        own_id = name.encode(errors="replace").decode()
        if format == "text" and request.may_cut:
            for part in read_plain(file, request, as_one=True):
                ids = string_array([own_id] * len(part.lengths))
                yield replace(part, fields=part.fields | {"id": ids})
            return
        alone = ReadRequest(request.fields, replace(options, document_per=None))
        whole = Documents.concatenate(list(read_as(format, file, alone)), name)
        yield whole.as_one(own_id).local_share(request.group)
        return
    if format in READERS:
        blocks = READERS[format](file, request)
    elif format in GLOSSARY_READERS:
        blocks = iter([GLOSSARY_READERS[format](file)])
    elif format in _NOTE_READERS:
        text = re.sub(r"[^\S\n]+", " ", _NOTE_READERS[format](file)).replace("\0", "")
        lines = normalise_text(split_lines(text.encode(errors="replace")), compose=options.compose)
        blocks = iter([Documents.of_lines(lines, name).as_one(file_id(file.path))])
    else:
        found = TRANSCRIPT_READERS[format](file)
        if format in ("trn", "stm"):
            found = found._replace(texts=without_markup(found.texts))
        blocks = iter([found.documents(name).local_share(request.group)])
    yield from map(Documents.by_line, blocks) if options.document_per == "line" else blocks


def corpus_format(file: TextFile, options: ReadOptions) -> str:
    """Tells the format by --corpus-format, or else by the file's name, or else by its start."""
    if options.corpus_format:
        return options.corpus_format
    format = (
        note_format(file, options)
        or detected_format(file, PLAIN_AS_IT_IS)
        or ("kaldi" if is_kaldi_text(file.peek()) else "text")
    )
    if format in _LINE_FORMS and named_format(file.path) is None:
        notice(f"{file.path} is read as {format}, so only its words count.{PLAIN_AS_IT_IS}")
    if options.text_field and not options.is_notes and format not in ("jsonl", "csv", "parquet"):
        notice(f"{file.path} has no keys or columns, so --text-field does not apply to it.")
    return format


def note_format(file: TextFile, options: ReadOptions) -> str | None:
    """Tells the formats that only notes come in."""
    if not options.is_notes:
        return None
    if named := named_format(file.path):
        if named != "csv" or options.text_field:
            return None
        is_corpus = has_column(file.peek(), "text") and not names_terms(file.peek())
        return None if is_corpus else "table"
    if kind := _UNREAD_NOTES.get(content_suffix(file.path)):
        raise NotTextError(f"{file.path} is {kind}.{PLAIN_AS_IT_IS}")
    if named := _NOTE_SUFFIXES.get(content_suffix(file.path)):
        return named
    if foreign_format(file.path):
        return None
    if can_be_read_twice(file.path):
        with open_input(file.path) as source:
            if source.read(5) == b"%PDF-":
                return "pdf"
    data = file.peek().data
    if data.startswith(b"BEGIN:VCALENDAR"):
        return "ics"
    # A list with a weight after each term looks like counts of n-grams.
    return {"html": "html", "counts": "text"}.get(foreign_format(file.path, data) or "")


def named_format(path: Path) -> str | None:
    return "kaldi" if is_librispeech(path) else _BY_SUFFIX.get(content_suffix(path))


def detected_format(file: TextFile, remedy: str = "") -> str | None:
    """The format that the contents show; None for plain lines.

    A known format that cannot be read is refused by name.
    """
    if (named := named_format(file.path)) not in (None, "jsonl"):
        return named
    refuse_known_format(file.path, remedy=remedy)
    first = file.peek()
    if named or looks_like_json(first.data):
        return "whisper" if is_whisper_json(first) else "jsonl"
    refuse_known_format(file.path, first.data, remedy=remedy)
    return sniffed_transcript(first.data)


def sniffed_transcript(data: bytes) -> str | None:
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
