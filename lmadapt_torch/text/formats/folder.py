"""A folder: each file of plain text is a document, and files of records hold their own."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from lmadapt_torch.errors import NotTextError, notice
from lmadapt_torch.files.paths import files_in
from lmadapt_torch.files.strings import normalise_text, string_array, to_nfc
from lmadapt_torch.progress import progress
from lmadapt_torch.text.documents import LONGEST_DOCUMENT, Documents
from lmadapt_torch.text.formats.detection import (
    PLAIN_AS_IT_IS,
    detected_format,
    named_format,
    note_format,
    read_as,
    read_file,
)
from lmadapt_torch.text.formats.kaldi import is_data_folder, transcript_files
from lmadapt_torch.text.formats.request import ReadRequest

_RECORDS = ("jsonl", "csv", "parquet")  # these can be large, so they are read in blocks


def read_folder(folder: Path, request: ReadRequest) -> Iterator[Documents]:
    if is_data_folder(folder):
        yield from read_file(folder / "text", request)
        return
    paths, options = transcript_files(folder, files_in(folder)), request.options
    kinds = [options.corpus_format or named_format(path) for path in paths]
    has_records = np.array([kind in _RECORDS for kind in kinds], bool)
    sizes = np.array([_size(path) for path in paths], np.int64)
    is_long = (sizes > LONGEST_DOCUMENT) & ~has_records & request.may_cut
    small = list(compress(paths, is_small := ~(has_records | is_long)))
    for part in progress(request.local_slices(sizes[is_small]), "reading"):
        yield _whole_files(folder, small[part], ReadRequest(request.fields, options))
    for path in compress(paths, is_long):
        by_file = replace(options, document_per=options.document_per or "file")
        yield from read_file(path, replace(request, options=by_file))
    for path in compress(paths, has_records):
        yield from read_file(path, request)


def _whole_files(folder: Path, paths: list[Path], request: ReadRequest) -> Documents:
    options, names, texts = request.options, [], []
    others: list[Documents] = []
    for path in paths:
        file, name = (
            options.open(path),
            "/".join(path.parts[len(folder.parts) :]).encode(errors="replace"),
        )
        try:
            format = (
                options.corpus_format
                or note_format(file, options)
                or detected_format(file, PLAIN_AS_IT_IS)
            )
            if format is None or format == "text":
                texts.append(file.read().data.removesuffix(b"\n"))
                names.append(name)
            elif options.is_notes and format != "jsonl":
                whole = Documents.concatenate(list(read_as(format, file, request)), str(path))
                others.append(whole.as_one(to_nfc(name.decode())))
            else:
                others += read_as(format, file, request)
        except NotTextError as error:
            if not options.is_notes:
                raise
            notice(f"{error} It is passed over.".replace(PLAIN_AS_IT_IS, ""))
    plain = Documents.of_texts(
        string_array(texts), {"id": normalise_text(string_array(names))}, str(folder)
    )
    return Documents.concatenate(
        [plain.by_line() if options.document_per == "line" else plain, *others], str(folder)
    )


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:  # reading it will say why
        return 0
