"""The index of all the archives of one call, and the candidates that it finds for a query."""

import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
import xxhash
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.corpora.options import ReadOptions, ReadRequest
from lmadapt_torch.corpora.sources import Source, document_blocks, source_items, source_name
from lmadapt_torch.errors import LmadaptError, notice, reason
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.files.strings import join, string_array, to_numpy
from lmadapt_torch.notes.archive.indexing import (
    file_blocks,
    index_folder,
    index_of_blocks,
    updated_index,
)
from lmadapt_torch.notes.archive.segments import IndexPart
from lmadapt_torch.notes.kinds import FILE_FIELD, KIND_FIELD, SOUNDS_FIELD
from lmadapt_torch.retrieval.ranker import df_mask
from lmadapt_torch.tensors import CSR, from_host, take, to_host
from lmadapt_torch.text import Documents
from lmadapt_torch.text.documents import INLINE
from lmadapt_torch.text.tfidf import inverse_document_frequencies, log_tf, tfidf_vectors

Idf = Callable[[pa.Array], Tensor]  # from distinct words


class ArchiveIndex:
    """Documents are numbered through its segments in turn."""

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        device: torch.device,
        left_out: Sequence[Path] = (),
    ) -> None:
        """Brings the index up to date. The files that are `left_out` are never retrieved."""
        options = replace(options, raw_notes=False)
        items = source_items(source)
        self.name = "the archive" if source_name(items) is INLINE else source_name(items)
        self.device = device
        self._scratch: list[tempfile.TemporaryDirectory[str]] = []
        self._segments: list[IndexPart] = []
        self._roots: list[Path | None] = []  # [segments]
        if source_name(items) is INLINE:
            blocks = document_blocks(items, ReadRequest(("text", "id"), options))
            self._add(None, index_of_blocks(blocks, self._new_scratch(), device))
        else:
            for path in {
                os.path.realpath(each): Path(each) for each in cast(list[Path], items)
            }.values():
                self._add(path, self._segments_of(path, options))
        self._firsts = np.cumsum([0, *map(len, self._segments)])
        if not any(len(each.columns) for each in self._segments):
            raise LmadaptError(f"{self.name} holds no words that can be read.")
        self._is_used = [
            _is_used(segment, root, left_out)
            for segment, root in zip(self._segments, self._roots, strict=True)
        ]

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def digest(self) -> str:
        """It changes when any of the files does."""
        digest = xxhash.xxh3_128()
        for segment, root in zip(self._segments, self._roots, strict=True):
            is_file = root is not None and can_be_read_twice(root)
            known = segment.parts["stamp"] if is_file else segment.documents["text"]
            digest.update("\0".join(known.to_pylist()).encode())
        return digest.hexdigest()

    def idf(self, words: pa.Array, max_share: float, stop_words: pa.Array) -> Tensor:
        """The idf of distinct words [words].

        It is 0 for one that is in no document, or in too many.
        """
        frequencies = np.zeros(len(words), np.int64)
        for segment in self._segments:
            places, rows = segment.find(words)
            frequencies[places] += segment.frequencies(rows)
        frequencies[to_numpy(pc.is_in(words, stop_words))] = 0
        df = from_host(frequencies, self.device)
        return inverse_document_frequencies(df, len(self)) * df_mask(df, len(self), max_share)

    def candidates(self, queries: CSR, words: pa.Array, idf: Tensor, count: int) -> CSR:
        """Rough scores [queries, documents] of the best for each, from counts [queries, words].

        A document's norm is without idf, so that it stays true as other documents come and go.
        """
        vectors = tfidf_vectors(queries, idf)
        vectors = vectors.with_values(vectors.values * take(idf, vectors.columns))
        used = np.flatnonzero(to_host(vectors.column_sums()))
        vectors = vectors.keep_columns(from_host(used, self.device))
        words = words.take(used)
        found = []
        for segment, is_used in zip(self._segments, self._is_used, strict=True):
            places, rows = segment.find(words)
            postings = segment.postings(rows, self.device)
            scales = from_host(is_used / segment.norms.clip(min=1), self.device).float()
            weights = log_tf(postings.values) * take(scales, postings.columns)
            own = vectors.keep_columns(from_host(places, self.device))
            scores = own.spgemm(postings.with_values(weights), count)
            found.append(scores.keep(scores.values > 0).keep_largest(count))
        return CSR.hstack(found).keep_largest(count)

    def documents(self, numbers: NDArray[np.int64]) -> Documents:
        """Returns the documents with these sorted numbers. Each knows its file."""
        bounds = np.searchsorted(numbers, self._firsts)
        tables = []
        for number in np.flatnonzero(np.diff(bounds)):
            rows = numbers[bounds[number] : bounds[number + 1]] - self._firsts[number]
            table = self._segments[number].documents.take(rows)
            files = _paths(self._roots[number], table["file"].combine_chunks())
            tables.append(table.append_column(FILE_FIELD, files))
        table = pa.concat_tables(tables)
        names = ("id", FILE_FIELD, KIND_FIELD, SOUNDS_FIELD)
        fields = {name: table[name].combine_chunks() for name in names}
        return Documents.of_texts(table["text"].combine_chunks(), fields, self.name)

    def _add(self, root: Path | None, segments: Sequence[IndexPart]) -> None:
        filled = list(filter(len, segments))
        self._segments += filled
        self._roots += [root] * len(filled)

    def _segments_of(self, path: Path, options: ReadOptions) -> list[IndexPart]:
        if not can_be_read_twice(path):
            return index_of_blocks(file_blocks(path, "", options), self._new_scratch(), self.device)
        if not os.path.exists(path):  # noqa: PTH110 (never raises)
            raise LmadaptError(f"{path}: there is no such file or folder.")
        folder = index_folder(path, options)
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            notice(f"{folder}: cannot be written: {reason(error)}. So {path} is indexed each time.")
            folder = self._new_scratch()
        return updated_index(path, folder, options, self.device)

    def _new_scratch(self) -> Path:
        """A folder that lasts as long as this index does."""
        scratch = tempfile.TemporaryDirectory(prefix="lmadapt-", ignore_cleanup_errors=True)
        self._scratch.append(scratch)
        return Path(scratch.name)


def _paths(root: Path | None, names: pa.Array) -> pa.Array:
    if root is None:
        return string_array([None] * len(names))
    own = str(root).encode(errors="replace").decode()
    return pc.if_else(pc.equal(names, ""), own, join([own, names], "/"))


def _is_used(segment: IndexPart, root: Path | None, left_out: Sequence[Path]) -> NDArray[np.bool_]:
    """True [documents] for those that may be retrieved."""
    if root is None or not left_out:
        return np.ones(len(segment), bool)
    real = Path(os.path.realpath(root))
    paths = (Path(os.path.realpath(each)) for each in left_out)
    files = join(["", segment.documents["file"].combine_chunks(), ""], "/")
    is_used = np.ones(len(segment), bool)
    for path in (each for each in paths if real in each.parents):
        name = "/".join(path.relative_to(real).parts).encode(errors="backslashreplace").decode()
        is_used &= ~to_numpy(pc.starts_with(files, f"/{name}/"))
    return is_used
