"""Files, folders and strings to documents, a block at a time."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lmadapt_torch.corpora.detection import read_file, read_folder
from lmadapt_torch.corpora.options import DEFAULT_OPTIONS, ReadOptions, ReadRequest
from lmadapt_torch.corpora.records import Records
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath, blocks
from lmadapt_torch.files.paths import can_be_read_twice, is_folder
from lmadapt_torch.files.strings import normalise_text, string_array
from lmadapt_torch.progress import progress
from lmadapt_torch.text.documents import INLINE, Documents

# A path, a list of path objects, a list of strings that are themselves the documents, or records.
Source = (
    FilePath
    | Iterable[str]
    | Iterable[os.PathLike[str]]
    | Iterable[Mapping[str, Any]]
    | Iterable[Records]
)
Items = list[str] | list[Path] | list[Records]
_MOST_THREADS = 4  # each holds a block


def read_documents(
    source: Source,
    options: ReadOptions = DEFAULT_OPTIONS,
    fields: Sequence[str] = (),
    *,
    body: str = "text",
) -> Documents:
    """`fields` names what else to read from records, beside `id` and the `body`."""
    items = source_items(source)
    parts = document_blocks(items, ReadRequest((body, "id", *fields), options))
    return Documents.concatenate(list(parts), source_name(items))


def document_batches(items: Items, request: ReadRequest) -> Iterator[Documents]:
    """Yields at least one run of documents, of about a block's size however small the files are."""
    held: list[Documents] = []
    size = 0
    for documents in document_blocks(items, request):
        if size >= blocks.BLOCK_BYTES // 2:
            yield Documents.concatenate(held, source_name(items))
            held = []
            size = 0
        held.append(documents)
        size += documents.lines.nbytes
    yield Documents.concatenate(held, source_name(items))


def source_items(source: Source) -> Items:
    """Texts, paths or records."""
    if isinstance(source, str | os.PathLike):
        return [Path(source)]
    if isinstance(source, Mapping):
        raise LmadaptError(
            "a corpus cannot be a dict. Give a list of them, or one split of a DatasetDict."
        )
    if (table := Records.of_table(source)) is not None:
        return [table]
    items: list[Any] = list(source)
    kinds = set(map(type, items))
    if all(issubclass(kind, str) for kind in kinds) or kinds == {Records}:
        return items
    if all(issubclass(kind, Mapping) for kind in kinds):
        return [Records(items)]
    if all(issubclass(kind, os.PathLike) for kind in kinds):
        return list(map(Path, items))
    raise LmadaptError(
        "a corpus is a path, a list of Path objects, a list of strings of text, or records: "
        "dicts, or a Dataset."
    )


def source_name(items: Items) -> str:
    return ", ".join(map(str, items)) if items and isinstance(items[0], Path) else INLINE


def has_stream(items: Items) -> bool:
    """Whether any is a pipe or standard input. Only the first thousand are looked at."""
    return any(isinstance(item, Path) and not can_be_read_twice(item) for item in items[:1000])


def document_blocks(items: Items, request: ReadRequest) -> Iterator[Documents]:
    if not items or isinstance(items[0], str):
        yield from _inline_blocks(items, request)
        return
    sources: Iterable[Any] = progress(items, "reading") if len(items) > 1 else items
    for item in sources:
        if isinstance(item, Records):
            yield from item.blocks(request)
        else:
            yield from (read_folder if is_folder(Path(item)) else read_file)(Path(item), request)


def _inline_blocks(texts: list[Any], request: ReadRequest) -> Iterator[Documents]:
    if texts and "." in texts[0] and os.path.isfile(texts[0]):  # noqa: PTH113 (never raises)
        notice(f"'{texts[0]}' is taken as text. To read a list of files, give Path objects.")
    for part in request.local_slices(np.fromiter(map(len, texts), np.int64, len(texts))):
        try:
            array = normalise_text(
                string_array(texts[part]), compose=request.options.compose, name=INLINE
            )
        except UnicodeError as error:
            raise LmadaptError(f"the given text is not valid Unicode: {error}.") from error
        documents = Documents.of_texts(array, {}, INLINE)
        yield documents.by_line() if request.options.document_per == "line" else documents


def reading_threads(items: Items) -> int:
    """How many threads each stage of reading may have. A pipe is read by its caller alone."""
    if has_stream(items):
        return 0
    return min(_MOST_THREADS, torch.get_num_threads() // 2)
