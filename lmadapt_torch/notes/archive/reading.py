"""An archive's files, and the documents in each, a block at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.corpora.options import ReadOptions, ReadRequest
from lmadapt_torch.errors import LmadaptError, reason
from lmadapt_torch.files.paths import files_in, is_folder, is_media
from lmadapt_torch.files.strings import STRING, buffers_of, join, to_nfc
from lmadapt_torch.notes.archive.segments import DOCUMENTS
from lmadapt_torch.notes.formats.detection import note_blocks, note_file_blocks
from lmadapt_torch.notes.kinds import KIND_FIELD, SOUNDS_FIELD
from lmadapt_torch.text import Documents
from lmadapt_torch.text.documents import numbered
from lmadapt_torch.transcript.formats.kaldi import is_data_folder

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
    """One or more tables of a file's `DOCUMENTS`, each of about `size` bytes at most."""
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
    """Those without an id are called by their file and their number in it, from `first`."""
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
