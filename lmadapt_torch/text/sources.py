"""Files, folders and strings to documents, a block at a time."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import Block, FilePath
from lmadapt_torch.files import blocks as file_blocks
from lmadapt_torch.files.charsets import read_utf8, text_blocks
from lmadapt_torch.files.csv_tables import CSV_SUFFIXES, csv_columns
from lmadapt_torch.files.jsonl import JSON_SUFFIXES, looks_like_json, parse_documents
from lmadapt_torch.files.parquet_tables import parquet_columns
from lmadapt_torch.files.paths import content_suffix, files_in, is_folder
from lmadapt_torch.files.read_options import reading_options
from lmadapt_torch.files.strings import (
    normalise_text,
    split_lines,
    string_array,
    to_numpy,
    without_empty,
)
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import batches, from_host, lengths_to_offsets
from lmadapt_torch.text.documents import INLINE, Documents
from lmadapt_torch.text.formats import kaldi

# A path, a list of path objects, or a list of strings that are themselves the documents.
Source = FilePath | Iterable[str] | Iterable[os.PathLike[str]]

_FORMATS = {
    **dict.fromkeys(JSON_SUFFIXES, "jsonl"),
    **dict.fromkeys(CSV_SUFFIXES, "csv"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
}


def read_documents(source: Source, fields: Sequence[str] = (), *, body: str = "text") -> Documents:
    """`fields` names what else to read from records, beside `id` and the `body`."""
    items = source_items(source)
    blocks = DocumentReader((body, "id", *fields)).blocks(items)
    return Documents.concatenate(list(blocks), source_name(items))


def source_items(source: Source) -> list[str] | list[Path]:
    """Texts, or paths."""
    if isinstance(source, str | os.PathLike):
        return [Path(source)]
    items: list[Any] = list(source)
    kinds = set(map(type, items))
    if all(issubclass(kind, str) for kind in kinds):
        return items
    if all(issubclass(kind, os.PathLike) for kind in kinds):
        return list(map(Path, items))
    raise LmadaptError("a corpus is a path, a list of Path objects, or a list of strings of text.")


def source_name(items: list[str] | list[Path]) -> str:
    return ", ".join(map(str, items)) if items and isinstance(items[0], Path) else INLINE


@dataclass(frozen=True)
class DocumentReader:
    """Every rank goes through the same blocks, but parses and keeps only its run of each."""

    fields: tuple[str, ...]  # the first holds the text
    group: ProcessGroup = SINGLE_PROCESS
    whole_documents: bool = True  # if not, plain text may be cut at any line

    def blocks(self, items: list[str] | list[Path]) -> Iterator[Documents]:
        if source_name(items) is INLINE:
            yield from self._strings(items)
            return
        for path in map(Path, items):
            yield from self._folder(path) if is_folder(path) else self._file(path)

    def _strings(self, texts: list[Any]) -> Iterator[Documents]:
        if texts and "." in texts[0] and os.path.isfile(texts[0]):  # noqa: PTH113 (never raises)
            notice(f"'{texts[0]}' is taken as text. To read a list of files, give Path objects.")
        for part in _runs(np.fromiter(map(len, texts), np.int64, len(texts))):
            try:
                array = normalise_text(
                    string_array(texts[part][self.group.local_slice(part.stop - part.start)])
                )
            except UnicodeError as error:
                raise LmadaptError(f"the given text is not valid Unicode: {error}.") from error
            yield Documents.of_texts(array, {}, INLINE)

    def _folder(self, folder: Path) -> Iterator[Documents]:
        """Each file of plain text is a document. Files of records hold their own."""
        if kaldi.is_data_folder(folder):
            yield from self._file(folder / "text")
            return
        paths, depth, given = files_in(folder), len(folder.parts), reading_options().corpus_format
        is_plain = [(given or _named_format(path) or "text") == "text" for path in paths]
        plain = [path for path, flag in zip(paths, is_plain, strict=True) if flag]
        for part in progress(_runs(np.array([_size(path) for path in plain], np.int64)), "reading"):
            own = plain[part][self.group.local_slice(part.stop - part.start)]
            names = ("/".join(path.parts[depth:]).encode(errors="replace") for path in own)
            ids = normalise_text(string_array(names))
            yield Documents.of_texts(string_array(map(read_utf8, own)), {"id": ids}, str(folder))
        for path, flag in zip(paths, is_plain, strict=True):
            if not flag:
                yield from self._file(path)

    def _file(self, path: Path) -> Iterator[Documents]:
        keys = self._keys()
        format = reading_options().corpus_format or _named_format(path)
        if format == "parquet":
            yield from self._records(parquet_columns(path, keys), path)
            return
        blocks = text_blocks(path)
        first = next(blocks)
        format, blocks = format or _apparent_format(first), chain([first], blocks)
        del first
        if format == "jsonl":
            for block in blocks:
                yield self._documents(parse_documents(self._lines(block), keys), path)
        elif format == "csv":
            yield from self._records(csv_columns(blocks, keys), path)
        elif format == "kaldi":
            yield from (part.local_share(self.group) for part in kaldi.documents_of(blocks, path))
        else:
            yield from self._plain(blocks, str(path))

    def _keys(self) -> list[str]:
        """What the files call the fields."""
        own = reading_options().text_field
        return [own if own and field == "text" else field for field in self.fields]

    def _documents(self, columns: dict[str, pa.Array], path: Path) -> Documents:
        named = {name: columns[key] for name, key in zip(self.fields, self._keys(), strict=True)}
        return Documents.of_texts(named.pop(self.fields[0]), named, str(path))

    def _records(self, parts: Iterator[dict[str, pa.Array]], path: Path) -> Iterator[Documents]:
        return (self._documents(columns, path).local_share(self.group) for columns in parts)

    def _lines(self, block: Block) -> Block:
        """This rank's run of the block's lines."""
        if self.group.size == 1:
            return block
        data, own = block.data, self.group.local_slice(len(block.data))
        start, stop = (
            mark and (data.find(b"\n", mark - 1) + 1 or len(data)) for mark in (own.start, own.stop)
        )
        return Block(block.path, data[start:stop], block.line + data.count(b"\n", 0, start))

    def _plain(self, blocks: Iterator[Block], name: str) -> Iterator[Documents]:
        """A sentence a line, with blank lines between documents."""
        held, after_blank = [string_array([])], False  # the lines of a document that may go on
        for block in blocks:
            lines = split_lines((block if self.whole_documents else self._lines(block)).data)
            if not self.whole_documents:
                yield Documents(lines, np.array([len(lines)]), {}, name)
                continue
            filled = (
                to_numpy(pc.binary_length(lines))[: len(lines) - block.data.endswith(b"\n")] > 0
            )
            after_blanks = np.append(after_blank, ~filled)
            starts, after_blank = np.flatnonzero(after_blanks[:-1][filled]), after_blanks[-1]
            lines = without_empty(lines)
            if len(starts):
                before = sum(map(len, held))
                done, held = pa.concat_arrays([*held, lines[: starts[-1]]]), []
                lengths, lines = np.diff(starts + before, prepend=0), lines[starts[-1] :]
                yield Documents(done, lengths[lengths > 0], {}, name).local_share(self.group)
            held.append(lines)
        if self.whole_documents:
            last = pa.concat_arrays(held)
            lengths = np.array([len(last)] if len(last) else [], np.int64)
            yield Documents(last, lengths, {}, name).local_share(self.group)


def _named_format(path: Path) -> str | None:
    return _FORMATS.get(content_suffix(path))


def _apparent_format(first: Block) -> str:
    if looks_like_json(first.data):
        return "jsonl"
    return "kaldi" if kaldi.is_text(first) else "text"


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:  # reading it will say why
        return 0


def _runs(sizes: np.ndarray[Any, Any]) -> list[slice]:
    """One or more runs of items, each of about a block's bytes."""
    spans = batches(lengths_to_offsets(from_host(sizes)), file_blocks.BLOCK_BYTES) or [(0, 0)]
    return [slice(*span) for span in spans]
