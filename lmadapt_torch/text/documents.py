"""Files, folders and strings to documents of raw lines."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.progress import progress
from lmadapt_torch.text.files import FilePath, content_suffix, files_in, read_utf8, split_lines
from lmadapt_torch.text.jsonl import parse_documents
from lmadapt_torch.text.strings import STRING, numbers, strings

# A path, a list of path objects, or a list of strings that are themselves the documents.
Source = FilePath | Iterable[str] | Iterable[os.PathLike[str]]

_INLINE = "the given text"
_JSON_SUFFIXES = {".jsonl", ".ndjson", ".json"}


@dataclass(frozen=True)
class Documents:
    lines: pa.Array  # [lines] strings; some may be blank
    lengths: NDArray[np.int64]  # [documents] the lines in each
    fields: dict[str, pa.Array]  # such as `id`; each [documents] strings, or null
    name: str  # what to call the source in a message

    @property
    def inline(self) -> bool:
        """Whether the caller gave the strings themselves."""
        return self.name is _INLINE

    def names(self) -> pa.Array:
        """Each document's id, or else its number, from 0."""
        return pc.coalesce(self.field("id"), pa.array(np.arange(len(self.lengths))).cast(STRING))

    def field(self, name: str) -> pa.Array:
        """[documents] strings; null where the source gives none."""
        return self.fields[name] if name in self.fields else pa.nulls(len(self.lengths), STRING)

    @staticmethod
    def of_texts(texts: pa.Array, fields: dict[str, pa.Array], name: str) -> "Documents":
        lines = pc.split_pattern(texts, "\n")
        return Documents(lines.flatten(), np.diff(numbers(lines.offsets)), fields, name)

    @staticmethod
    def of_lines(lines: pa.Array, name: str) -> "Documents":
        """A document for each."""
        return Documents(lines, np.ones(len(lines), np.int64), {}, name)

    @staticmethod
    def concatenate(parts: Sequence["Documents"], name: str) -> "Documents":
        if len(parts) == 1:
            return parts[0]
        keys = {key for part in parts for key in part.fields}
        return Documents(
            pa.concat_arrays([part.lines for part in parts]),
            np.concatenate([part.lengths for part in parts]),
            {key: pa.concat_arrays([part.field(key) for part in parts]) for key in keys},
            name,
        )


def read_documents(source: Source, fields: Sequence[str] = (), *, body: str = "text") -> Documents:
    """`fields` names what else to read from JSON Lines, beside `id` and the `body`."""
    fields = [body, "id", *fields]
    if isinstance(source, str | os.PathLike):
        return _read_path(source, fields)
    items: list[Any] = list(source)
    kinds = set(map(type, items))
    if all(issubclass(kind, str) for kind in kinds):
        return _of_strings(items)
    if all(issubclass(kind, os.PathLike) for kind in kinds):
        name = ", ".join(map(str, items))
        return Documents.concatenate([_read_path(item, fields) for item in items], name)
    raise LmadaptError("a corpus is a path, a list of Path objects, or a list of strings of text.")


def _of_strings(texts: list[str]) -> Documents:
    try:
        array = strings(texts)
    except UnicodeError as error:
        raise LmadaptError(f"the given text is not valid Unicode: {error}.") from error
    if texts and "." in texts[0] and os.path.isfile(texts[0]):  # noqa: PTH113 (never raises)
        notice(f"'{texts[0]}' is taken as text. To read a list of files, give Path objects.")
    return Documents.of_texts(array, {}, _INLINE)


def _read_path(source: FilePath, fields: Sequence[str]) -> Documents:
    path = Path(source)
    if not os.path.isdir(path):  # noqa: PTH112 (never raises)
        return _read_file(path, fields)
    return _read_folder(path, fields)


def _read_file(path: Path, fields: Sequence[str]) -> Documents:
    data = read_utf8(path)
    if content_suffix(path) in _JSON_SUFFIXES or data.startswith((b'{"', b'{ "')):
        columns = parse_documents(data, path, fields)
        return Documents.of_texts(columns.pop(fields[0]), columns, str(path))
    lines = split_lines(data)
    blank = numbers(pc.binary_length(lines)) == 0
    starts = np.flatnonzero(blank[:-1] & ~blank[1:]) + 1
    starts = starts[1:] if blank[0] else starts  # leading blank lines join the first document
    lengths = np.diff(starts, prepend=0, append=len(lines))
    return Documents(lines, lengths, {}, str(path))


def _read_folder(folder: Path, fields: Sequence[str]) -> Documents:
    """Each file is a document, but for files of JSON Lines, which hold their own."""
    names = [path.relative_to(folder) for path in files_in(folder)]
    plain = [name for name in names if content_suffix(name) not in _JSON_SUFFIXES]
    texts = strings(read_utf8(folder / name) for name in progress(plain, "reading"))
    ids = strings(name.as_posix().encode(errors="replace") for name in plain)
    listed = [
        _read_file(folder / name, fields)
        for name in names
        if content_suffix(name) in _JSON_SUFFIXES
    ]
    return Documents.concatenate(
        [Documents.of_texts(texts, {"id": ids}, str(folder)), *listed], str(folder)
    )
