"""Writing a safetensors file, and the checksum of one."""

import json
import os
import struct
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import torch
import xxhash
from torch import Tensor

from lmadapt_torch.tensors import to_host

_PIECE = 1 << 24  # bytes
_TYPES = {
    torch.bool: "BOOL", torch.uint8: "U8", torch.int8: "I8", torch.int16: "I16", torch.int32: "I32",
    torch.int64: "I64", torch.float16: "F16", torch.float32: "F32",
    torch.float64: "F64",
}  # fmt: skip


def write_tensors(tensors: Mapping[str, Tensor], path: Path, prefix: bytes) -> str:
    """Returns the `checksum`.

    Unlike the library's writer, it hashes and flushes each piece while writing the next, and never
    has more than a few of a GPU's pieces on the host.
    """
    digest = xxhash.xxh3_64(prefix)
    with path.open("wb") as file, ThreadPoolExecutor(1) as hasher, ThreadPoolExecutor(1) as flusher:
        hashed = flushed = hasher.submit(lambda: None)
        for piece in _pieces(tensors):
            hashed.result()
            hashed = hasher.submit(digest.update, piece)
            file.write(piece)
            if flushed.done() and len(piece) == _PIECE:
                flushed.result()
                flushed = flusher.submit(os.fsync, file.fileno())
        hashed.result()
        flushed.result()
    return digest.hexdigest()


def checksum(path: Path, prefix: bytes) -> str:
    """The hash of the prefix and the file.

    That is read in pieces, which leaves its mapping untouched.
    """
    digest = xxhash.xxh3_64(prefix)
    with path.open("rb") as file:
        while piece := file.read(1 << 20):
            digest.update(piece)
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
        if (tensor := tensors[name]).numel():
            for part in tensor.reshape(-1).split(_PIECE // tensor.element_size()):
                yield np.ascontiguousarray(to_host(part)).data.cast("B")
