"""A folder: each file of plain text is a document, and files of records hold their own."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.paths import file_size, files_in
from lmadapt_torch.files.strings import normalise_text, string_array, to_nfc
from lmadapt_torch.progress import progress
from lmadapt_torch.text.documents import LONGEST_DOCUMENT, Documents
from lmadapt_torch.text.formats.detection import (
    GLOSSARY_READERS,
    PLAIN_AS_IT_IS,
    detected_format,
    named_format,
    note_format,
    read_as,
    read_file,
)
from lmadapt_torch.text.formats.kaldi import is_data_folder, transcript_files
from lmadapt_torch.text.formats.plain import read_plain
from lmadapt_torch.text.formats.request import ReadRequest

_RECORDS = ("jsonl", "csv", "parquet")  # these can be large, so they are read in blocks


def read_folder(folder: Path, request: ReadRequest) -> Iterator[Documents]:
    if is_data_folder(folder):
        yield from read_file(folder / "text", request)
        return
    paths = transcript_files(folder, files_in(folder))
    options = request.options
    if options.is_notes:
        yield from _notes_in(folder, paths, request)
        return
    kinds = [options.corpus_format or named_format(path) for path in paths]
    has_records = np.array([kind in _RECORDS for kind in kinds], bool)
    sizes = np.array([file_size(path) for path in paths], np.int64)
    is_long = (sizes > LONGEST_DOCUMENT) & ~has_records & request.may_cut
    is_small = ~(has_records | is_long)
    small = list(compress(paths, is_small))
    for part in progress(request.local_slices(sizes[is_small]), "reading"):
        yield _whole_files(folder, small[part], ReadRequest(request.fields, options))
    for path in compress(paths, is_long):
        by_file = replace(options, document_per=options.document_per or "file")
        yield from read_file(path, replace(request, options=by_file))
    for path in compress(paths, has_records):
        yield from read_file(path, request)


def _whole_files(folder: Path, paths: list[Path], request: ReadRequest) -> Documents:
    options = request.options
    names = []
    texts = []
    others: list[Documents] = []
    for path in paths:
        file = options.open(path)
        format = options.corpus_format or detected_format(file, PLAIN_AS_IT_IS)
        if format is None or format == "text":
            texts.append(file.read().data.removesuffix(b"\n"))
            names.append(_name_in(folder, path))
        else:
            others += read_as(format, file, request)
    plain = Documents.of_texts(
        string_array(texts), {"id": normalise_text(string_array(names))}, str(folder)
    )
    return Documents.concatenate(
        [plain.by_line() if options.document_per == "line" else plain, *others], str(folder)
    )


def _notes_in(folder: Path, paths: list[Path], request: ReadRequest) -> Iterator[Documents]:
    """A file that cannot be read is passed over with a notice, unless none can."""
    faults = []
    yield Documents.of_lines(string_array([]), str(folder))
    for path in paths:
        try:
            found = list(note_file_blocks(path, to_nfc(_name_in(folder, path)), request))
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
    elif format in _RECORDS:
        yield from read_as(format, file, request)
    else:
        whole = Documents.concatenate(list(read_as(format, file, request)), str(path))
        yield _named(whole, name) if format in GLOSSARY_READERS else whole.as_one(name)


def _named(documents: Documents, name: str) -> Documents:
    ids = string_array([name] * len(documents.lengths))
    return replace(documents, fields=documents.fields | {"id": ids})


def _name_in(folder: Path, path: Path) -> str:
    return "/".join(path.parts[len(folder.parts) :]).encode(errors="replace").decode()
