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

import pyarrow as pa
import pyarrow.compute as pc
import torch
import xxhash
from filelock import FileLock

from lmadapt_torch.corpora.detection import PLAIN_AS_IT_IS
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.errors import LmadaptError, notice, suppress_notices
from lmadapt_torch.files.paths import LOCK_FILE, cache_folder, is_folder
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.archive.reading import file_blocks, files_of, row_batches, stamp_of
from lmadapt_torch.notes.archive.segments import PARTS, IndexPart, write_segment
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import release_free_memory
from lmadapt_torch.text import Documents

SEGMENT_BYTES = 1 << 23  # of text; the memory of indexing follows it
_TABLE_BYTES = 200  # what a file counts for beside its text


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
    """Those that the segments hold whole, and as they now are."""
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
