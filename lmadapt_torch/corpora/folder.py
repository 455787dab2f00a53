"""A folder: each file of plain text is a document, and files of records hold their own."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from lmadapt_torch.corpora.detection import (
    PLAIN_AS_IT_IS,
    READERS,
    RECORD_FORMATS,
    read_file,
    read_with,
)
from lmadapt_torch.corpora.options import ReadRequest
from lmadapt_torch.files.paths import file_size, files_in
from lmadapt_torch.files.strings import normalise_text, string_array
from lmadapt_torch.progress import progress
from lmadapt_torch.text.documents import LONGEST_DOCUMENT, Documents
from lmadapt_torch.transcript.formats.detection import detected_format, named_format
from lmadapt_torch.transcript.formats.kaldi import is_data_folder, transcript_files


def read_folder(folder: Path, request: ReadRequest) -> Iterator[Documents]:
    if is_data_folder(folder):
        yield from read_file(folder / "text", request)
        return
    paths = transcript_files(folder, files_in(folder))
    options = request.options
    kinds = [options.corpus_format or named_format(path) for path in paths]
    has_records = np.array([kind in RECORD_FORMATS for kind in kinds], bool)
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
            names.append(name_in(folder, path))
        else:
            others += read_with(READERS[format], file, request)
    plain = Documents.of_texts(
        string_array(texts), {"id": normalise_text(string_array(names))}, str(folder)
    )
    return Documents.concatenate(
        [plain.by_line() if options.document_per == "line" else plain, *others], str(folder)
    )


def name_in(folder: Path, path: Path) -> str:
    return "/".join(path.parts[len(folder.parts) :]).encode(errors="replace").decode()
