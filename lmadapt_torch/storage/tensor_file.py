"""Writing a safetensors file, and the checksum of one."""

import json
import os
import struct
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from pathlib import Path
from threading import Event

import torch
import xxhash
from torch import Tensor

from lmadapt_torch.progress import byte_bar
from lmadapt_torch.tensors import map_ahead, slices
from lmadapt_torch.tensors.transfers import PIECE_BYTES, downloaded

_READ_BYTES = 1 << 22  # so that a piece is still in the cache when it is hashed
_MOST_READERS = 4
_TYPES = {
    torch.bool: "BOOL", torch.uint8: "U8", torch.int8: "I8", torch.int16: "I16", torch.int32: "I32",
    torch.int64: "I64", torch.float16: "F16", torch.float32: "F32",
    torch.float64: "F64",
}  # fmt: skip


def write_tensors(tensors: Mapping[str, Tensor], path: Path, prefix: bytes) -> str:
    """Returns the `checksum`.

    Unlike the library's writer, it never has more than a few of a GPU's pieces on the host. While
    one is fetched, other threads hash, write and flush the earlier ones.
    """
    digest = xxhash.xxh3_64(prefix)
    total = sum(tensor.nbytes for tensor in tensors.values())

    def hashed(piece: memoryview) -> memoryview:
        digest.update(piece)
        return piece

    with (
        path.open("wb") as file,
        ThreadPoolExecutor(1) as flusher,
        byte_bar("saving", total) as bar,
    ):
        flushed = flusher.submit(lambda: None)
        for size in map_ahead(file.write, map_ahead(hashed, _pieces(tensors))):
            if flushed.done() and size >= PIECE_BYTES:
                flushed.result()
                flushed = flusher.submit(os.fsync, file.fileno())
            bar.update(size)
        flushed.result()
    return digest.hexdigest()


def checksum(path: Path, prefix: bytes, stop: Event | None = None) -> str:
    """The hash of the prefix and the file.

    Threads read that ahead in pieces, which leaves its mapping untouched. It gives up once
    `stop` is set.
    """

    def read(part: slice) -> bytes:
        with path.open("rb") as file:
            file.seek(part.start)
            return file.read(part.stop - part.start)

    digest = xxhash.xxh3_64(prefix)
    size = path.stat().st_size
    threads = min(_MOST_READERS, torch.get_num_threads()) if size > _READ_BYTES else 0
    with byte_bar("checking", size) as bar:
        for piece in map_ahead(read, slices(size, _READ_BYTES), workers=threads):
            digest.update(piece)
            bar.update(len(piece))
            if stop and stop.is_set():
                break
    return digest.hexdigest()


def _pieces(tensors: Mapping[str, Tensor]) -> Iterator[memoryview]:
    """The header, and then the widest types first, so that each tensor is aligned."""
    names = sorted(tensors, key=lambda name: (-tensors[name].element_size(), name))
    spans = pairwise([0, *accumulate(tensors[name].nbytes for name in names)])
    entries = {
        name: {
            "dtype": _TYPES[tensors[name].dtype],
            "shape": tensors[name].shape,
            "data_offsets": span,
        }
        for name, span in zip(names, spans, strict=True)
    }
    header = json.dumps(entries, separators=(",", ":")).encode()
    header += b" " * (-len(header) % 8)
    yield memoryview(struct.pack("<Q", len(header)) + header)
    for name in names:
        yield from (piece.data for piece in downloaded(tensors[name]))
