"""Keeping the index of one archive in step with its files.

The index is a folder of segments, and nothing else. Each says which files it holds, and is replaced
in one step. So whenever a process is killed, what is there is true, and the next one adds the rest.
"""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from itertools import count
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
import xxhash
from filelock import FileLock
from numpy.typing import NDArray

from lmadapt_torch.corpora.detection import PLAIN_AS_IT_IS
from lmadapt_torch.corpora.options import ReadOptions, ReadRequest
from lmadapt_torch.errors import LmadaptError, notice, reason, suppress_notices
from lmadapt_torch.files.known_formats import is_media
from lmadapt_torch.files.paths import LOCK_FILE, cache_folder, files_in, is_folder
from lmadapt_torch.files.strings import STRING, buffers_of, join, string_array, to_nfc
from lmadapt_torch.notes.archive.segments import DOCUMENTS, PARTS, IndexPart, write_segment
from lmadapt_torch.notes.formats.detection import note_blocks, note_file_blocks
from lmadapt_torch.notes.kinds import KIND_FIELD, SOUNDS_FIELD
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import release_free_memory
from lmadapt_torch.text import Documents
from lmadapt_torch.text.documents import numbered
from lmadapt_torch.transcript.formats.utterances import is_data_folder

SEGMENT_BYTES = 1 << 23  # of text; the memory of indexing follows it
_TABLE_BYTES = 200  # what a file counts for beside its text

Offsets = NDArray[np.int64]

_PASSAGE_BYTES = 200_000  # a longer document is retrieved in parts
_LONGEST_LINE = 2000  # bytes
# A sentence's end, or failing that any space, once a line has run for a while.
_LINE_BREAKS = (r"([^\n]{200}[^\n]*?(?:\p{Ll}{3}[.!?] |[。！？]))", r"([^\n]{1000}[^\n ]* )")


def files_of(archive: Path) -> dict[str, Path]:
    """An archive's files, by their names within it.

    A file that is itself the archive has the name ''.
    """
    if not is_folder(archive):
        return {"": archive}
    paths = [archive / "text"] if is_data_folder(archive) else files_in(archive)
    depth = len(archive.parts)
    return {
        "/".join(path.parts[depth:]).encode(errors="backslashreplace").decode(): path
        for path in paths
        if not is_media(path)
    }


def stamp_of(path: Path) -> str:
    """It changes when the file does, even if a copy has kept its size and its date."""
    try:
        status = path.stat()
    except OSError as error:
        raise LmadaptError(f"{path}: cannot be read: {reason(error)}.") from error
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def file_blocks(path: Path, name: str, options: ReadOptions) -> Iterator[Documents]:
    """Reads a file: in a folder as one document, and by itself with the documents that it holds."""
    request = ReadRequest(("text", "id"), options, may_cut=True)
    return note_file_blocks(path, to_nfc(name), request) if name else note_blocks(path, request)


def row_batches(blocks: Iterable[Documents], name: str, size: int) -> Iterator[pa.Table]:
    """Yields at least one table of a file's `DOCUMENTS`, each of about `size` bytes at most."""
    n_documents = 0
    is_empty = True
    for block in blocks:
        rows = _as_rows(block, name, n_documents)
        n_documents += len(block.lengths)
        step = max(1, len(rows) * size // max(rows.nbytes, size))
        for first in range(0, len(rows), step):
            is_empty = False
            yield rows.slice(first, step)
    if is_empty:
        yield DOCUMENTS.empty_table()


def _as_rows(documents: Documents, name: str, first: int) -> pa.Table:
    """Returns documents as rows. One without an id is named by its file and its number in that."""
    ids = documents.field("id")
    if ids.null_count:
        numbers = numbered(ids, first)
        file = name or Path(documents.name).name.encode(errors="replace").decode()
        ids = pc.coalesce(ids, numbers if documents.inline else join([file, numbers], "#"))
    lines = documents.lines
    offsets = documents.offsets
    if np.diff(buffers_of(lines)[1]).max(initial=0) > _LONGEST_LINE:
        lines, offsets = _in_short_lines(lines, offsets)
    owners, offsets = _passages(buffers_of(lines)[1], offsets)
    texts = pc.binary_join(pa.LargeListArray.from_arrays(offsets, lines), pa.scalar("\n", STRING))
    fields = [ids, documents.field(KIND_FIELD), documents.field(SOUNDS_FIELD)]
    files = pa.repeat(pa.scalar(name, STRING), len(owners))
    return pa.table([files, *(each.take(owners) for each in fields), texts], DOCUMENTS)


def _in_short_lines(lines: pa.Array, offsets: Offsets) -> tuple[pa.Array, Offsets]:
    for pattern in _LINE_BREAKS:
        lines = pc.replace_substring_regex(lines, pattern, "\\1\n")
    parts = pc.split_pattern(lines, "\n")
    return parts.flatten(), parts.offsets.to_numpy()[offsets].astype(np.int64)


def _passages(starts: Offsets, offsets: Offsets) -> tuple[Offsets, Offsets]:
    """Each passage's document, and their offsets into the lines, which start at these bytes."""
    owners = np.arange(len(offsets) - 1).repeat(np.diff(offsets))
    sizes = np.diff(starts[offsets]) + 1
    even = sizes / np.ceil(sizes / _PASSAGE_BYTES)
    passages = (starts[:-1] - starts[offsets[owners]]) // even[owners]
    firsts = np.flatnonzero(np.diff(owners, prepend=-1) | (np.diff(passages, prepend=0) != 0))
    return owners[firsts], np.append(firsts, len(owners))


def index_folder(archive: Path, options: ReadOptions) -> Path:
    key = json.dumps([os.path.realpath(archive), astuple(options)])
    return cache_folder() / "archives" / xxhash.xxh3_64_hexdigest(key.encode())


def updated_index(
    archive: Path, folder: Path, options: ReadOptions, device: torch.device
) -> list[IndexPart]:
    """A file that cannot be read is passed over, and is tried again the next time."""
    with FileLock(folder / LOCK_FILE):
        files = files_of(archive)
        stamps = _stamps(files, is_folder(archive))
        segments = _opened(folder)
        current = _current_files(segments, stamps)
        segments = _with_only(current, segments, device)
        waiting = [name for name in stamps if name not in current]
        if not waiting:
            return segments
        faults = []
        writer = _Writer(folder, segments, device)
        for name in progress(waiting, f"indexing {archive.name}"):
            try:
                with suppress_notices():
                    writer.add(name, stamps[name], file_blocks(files[name], name, options))
            except _WritingError:
                raise
            except LmadaptError as error:
                if not name:
                    raise
                faults.append(error)
        writer.flush()
        segments = _opened(folder)
        if faults:
            first = str(faults[0]).replace(PLAIN_AS_IT_IS, "")
            notice(f"{len(faults):,} file(s) of {archive} are passed over. The first: {first}")
        return _with_only(_current_files(segments, stamps), segments, device)


def index_of_blocks(
    blocks: Iterable[Documents], folder: Path, device: torch.device
) -> list[IndexPart]:
    """Indexes what can be read only once, into an empty folder."""
    writer = _Writer(folder, [], device)
    writer.add("", "", blocks)
    writer.flush()
    return _opened(folder)


def _stamps(files: dict[str, Path], may_vanish: bool) -> dict[str, str]:
    stamps = {}
    for name, path in files.items():
        try:
            stamps[name] = stamp_of(path)
        except LmadaptError:
            if not may_vanish:
                raise
    return stamps


def _opened(folder: Path) -> list[IndexPart]:
    """Deletes what a killed process has left, and any segment that cannot be opened."""
    segments = []
    for path in sorted(folder.iterdir()):
        if path.suffix == ".arrow" and (segment := IndexPart.open(path)) is not None:
            segments.append(segment)
        else:
            path.unlink(missing_ok=True)
    return segments


def _current_files(segments: list[IndexPart], stamps: dict[str, str]) -> set[str]:
    """Returns the files that the index holds whole, and as they now are."""
    parts = pa.concat_tables([PARTS.empty_table(), *(each.parts for each in segments)])
    files = parts.group_by(["name", "stamp"]).aggregate(
        [("part", "count"), ("part", "max"), ("is_last", "any")]
    )
    has_all = pc.equal(files["part_count"], pc.add(files["part_max"], 1))
    whole = files.filter(pc.and_(files["is_last_any"], has_all))
    held = zip(whole["name"].to_pylist(), whole["stamp"].to_pylist(), strict=True)
    return {name for name, stamp in held if stamps.get(name) == stamp}


def _with_only(names: set[str], segments: list[IndexPart], device: torch.device) -> list[IndexPart]:
    """Writes again each segment that has other files too, so that none of their words is kept."""
    held = pa.chunked_array(
        [each.parts["name"].combine_chunks() for each in segments], PARTS[0].type
    )
    stale = held.filter(pc.invert(pc.is_in(held, string_array(names)))).combine_chunks()
    if not len(stale):
        return segments
    for segment in segments:
        parts = segment.parts.filter(pc.invert(pc.is_in(segment.parts["name"], stale)))
        if not len(parts):
            segment.path.unlink()
        elif len(parts) < len(segment.parts):
            documents = segment.documents.filter(pc.is_in(segment.documents["file"], parts["name"]))
            write_segment(segment.path, parts, documents, device)
    return _opened(segments[0].path.parent)


class _WritingError(LmadaptError):
    """It is no fault of the file that is being read."""


class _Writer:
    """Gathers documents, and writes a segment whenever there are enough.

    It starts by filling up the smallest segment, so that many small updates make few files.
    """

    def __init__(self, folder: Path, segments: list[IndexPart], device: torch.device) -> None:
        self._device = device
        self._free_paths: Iterator[Path] = (
            path for number in count() if not (path := folder / f"{number:06}.arrow").exists()
        )
        smallest = min(segments, key=lambda each: each.documents.nbytes, default=None)
        has_room = smallest is not None and smallest.documents.nbytes < SEGMENT_BYTES // 2
        self._to_fill = smallest if has_room else None
        self._parts: list[dict[str, object]] = []
        self._tables: list[pa.Table] = []
        self._size = 0 if self._to_fill is None else self._to_fill.documents.nbytes

    def add(self, name: str, stamp: str, blocks: Iterable[Documents]) -> None:
        for part, rows in enumerate(row_batches(blocks, name, SEGMENT_BYTES // 4)):
            if self._size >= SEGMENT_BYTES:
                self.flush()
            self._parts.append({"name": name, "stamp": stamp, "part": part, "is_last": False})
            self._tables.append(rows)
            self._size += rows.nbytes + _TABLE_BYTES
        self._parts[-1]["is_last"] = True

    def flush(self) -> None:
        if not self._parts:
            return
        parts = [pa.Table.from_pylist(self._parts, PARTS)]
        tables = self._tables
        if (old := self._to_fill) is not None:
            parts = [old.parts, *parts]
            tables = [old.documents, *tables]
        path = next(self._free_paths) if old is None else old.path
        try:
            write_segment(path, pa.concat_tables(parts), pa.concat_tables(tables), self._device)
        except LmadaptError as error:
            raise _WritingError(f"the archive's index has no room: {error}") from error
        self._to_fill = None
        self._parts = []
        self._tables = []
        self._size = 0
        release_free_memory()
