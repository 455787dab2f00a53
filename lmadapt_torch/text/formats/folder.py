"""A folder: each file of plain text is a document, and files of records hold their own."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lmadapt_torch.files import text_files
from lmadapt_torch.files.paths import files_in
from lmadapt_torch.files.strings import normalise_text, string_array
from lmadapt_torch.progress import progress
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.detection import declared_format, read_file
from lmadapt_torch.text.formats.kaldi import is_data_folder
from lmadapt_torch.text.formats.request import ReadRequest


def read_folder(folder: Path, request: ReadRequest) -> Iterator[Documents]:
    if is_data_folder(folder):
        yield from read_file(folder / "text", request)
        return
    paths, depth, options = files_in(folder), len(folder.parts), request.options
    is_plain = [(declared_format(path, options) or "text") == "text" for path in paths]
    plain = [path for path, flag in zip(paths, is_plain, strict=True) if flag]
    sizes = np.array([_size(path) for path in plain], np.int64)
    for part in progress(request.local_slices(sizes), "reading"):
        names = ("/".join(path.parts[depth:]).encode(errors="replace") for path in plain[part])
        texts = string_array(file.read().data for file in text_files(plain[part], options.encoding))
        yield Documents.of_texts(texts, {"id": normalise_text(string_array(names))}, str(folder))
    for path, flag in zip(paths, is_plain, strict=True):
        if not flag:
            yield from read_file(path, request)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:  # reading it will say why
        return 0
