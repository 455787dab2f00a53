"""Telling the format of a file of notes, and reading it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from lmadapt_torch.corpora.detection import (
    PLAIN_AS_IT_IS,
    READERS,
    RECORD_FORMATS,
    Reader,
    corpus_format,
    name_in,
    one_document,
    read_with,
)
from lmadapt_torch.corpora.options import ReadOptions, ReadRequest
from lmadapt_torch.corpora.plain import read_plain
from lmadapt_torch.errors import LmadaptError, NotTextError, notice
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.csv_tables import has_column
from lmadapt_torch.files.known_formats import foreign_format
from lmadapt_torch.files.paths import (
    can_be_read_twice,
    content_suffix,
    file_size,
    files_in,
    is_folder,
)
from lmadapt_torch.files.strings import split_lines, string_array, to_nfc
from lmadapt_torch.notes.formats.glossaries import (
    names_terms,
    read_csv_glossary,
    read_xlsx_glossary,
)
from lmadapt_torch.notes.formats.markup_text import (
    calendar_text,
    email_text,
    html_text,
    markdown_text,
)
from lmadapt_torch.notes.formats.office import docx_text, pdf_text, pptx_text
from lmadapt_torch.text.documents import LONGEST_DOCUMENT, Documents
from lmadapt_torch.transcript.formats.detection import (
    RECORDING_FORMATS,
    detected_format,
    named_format,
    read_recording,
)
from lmadapt_torch.transcript.formats.utterances import is_data_folder, transcript_files
from lmadapt_torch.transcript.speakers import speaker_of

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
    **{f".{name}": name for name in ("pdf", "eml", "ics")},
    **dict.fromkeys((".pptx", ".pptm", ".ppsx", ".potx"), "pptx"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xltx"), "xlsx"),
    **dict.fromkeys((".docx", ".docm", ".dotx"), "docx"),
}


def note_blocks(path: Path, request: ReadRequest) -> Iterator[Documents]:
    """Reads a file or a folder of notes."""
    if is_folder(path) and not is_data_folder(path):
        return _notes_in(path, transcript_files(path, files_in(path)), request)
    options = request.options
    file = options.open(path / "text" if is_folder(path) else path)
    format = options.corpus_format or note_format(file, options) or corpus_format(file)
    return read_with(_READERS[format], file, request)


def note_format(file: TextFile, options: ReadOptions) -> str | None:
    """Tells the formats that only notes come in."""
    if named := _NOTE_SUFFIXES.get(content_suffix(file.path)):
        return named
    if named := named_format(file.path):
        if named != "csv" or options.text_field:
            return None
        is_corpus = has_column(file.peek(), "text") and not names_terms(file.peek())
        return None if is_corpus else "table"
    if kind := _UNREAD_NOTES.get(content_suffix(file.path)):
        raise NotTextError(f"{file.path} is {kind}.{PLAIN_AS_IT_IS}")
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


def _notes_in(folder: Path, paths: list[Path], request: ReadRequest) -> Iterator[Documents]:
    """A file that cannot be read is passed over with a notice, unless none can."""
    faults = []
    yield Documents.of_lines(string_array([]), str(folder))
    for path in paths:
        try:
            found = list(note_file_blocks(path, to_nfc(name_in(folder, path)), request))
        except LmadaptError as error:
            faults.append(error)
            notice(f"{error} It is passed over.".replace(PLAIN_AS_IT_IS, ""))
        else:
            yield from found
    if faults and len(faults) == len(paths):
        raise LmadaptError(f"{folder} holds no notes that can be read.") from faults[0]


def note_file_blocks(path: Path, name: str, request: ReadRequest) -> Iterator[Documents]:
    """Records keep their own ids, and any other file's documents have its name."""
    options = request.options
    file = options.open(path)
    format = (
        options.corpus_format or note_format(file, options) or detected_format(file, PLAIN_AS_IT_IS)
    )
    is_plain = format is None or format == "text"
    if is_plain and request.may_cut and file_size(path) > LONGEST_DOCUMENT:
        for part in read_plain(file, request, as_one=True):
            yield _named(part, name)
    elif format is None or is_plain:
        text = string_array([file.read().data.removesuffix(b"\n")])
        plain = Documents.of_texts(text, {"id": string_array([name])}, str(path))
        yield plain.by_line() if options.document_per == "line" else plain
    elif format in RECORD_FORMATS:
        yield from read_with(_READERS[format], file, request)
    else:
        whole = Documents.concatenate(list(read_with(_READERS[format], file, request)), str(path))
        yield _named(whole, name) if format in ("table", "xlsx") else whole.as_one(name)


def _named(documents: Documents, name: str) -> Documents:
    ids = string_array([name] * len(documents.lengths))
    return replace(documents, fields=documents.fields | {"id": ids})


def _read_text(
    text_of: Callable[[TextFile], str], file: TextFile, _: ReadRequest
) -> Iterator[Documents]:
    text = re.sub(r"[^\S\n]+", " ", text_of(file)).replace("\0", "")
    yield one_document(split_lines(text.encode(errors="replace")), file)


def _speech_and_speakers(format: str, file: TextFile) -> str:
    """The speakers' names are terms too, so each stands once before the speech."""
    track = read_recording(file, format)
    speakers = dict.fromkeys(filter(None, map(speaker_of, track.lines)))
    return "\n".join([*speakers, *track.sentences()])


_READERS: dict[str, Reader] = {
    **READERS,
    **{
        name: partial(_read_text, partial(_speech_and_speakers, name)) for name in RECORDING_FORMATS
    },
    "markdown": partial(_read_text, markdown_text),
    "html": partial(_read_text, html_text),
    "docx": partial(_read_text, docx_text),
    "pptx": partial(_read_text, pptx_text),
    "pdf": partial(_read_text, pdf_text),
    "eml": partial(_read_text, email_text),
    "ics": partial(_read_text, calendar_text),
    "table": lambda file, _: iter([read_csv_glossary(file)]),
    "xlsx": lambda file, _: iter([read_xlsx_glossary(file)]),
}
