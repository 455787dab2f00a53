"""Spilling trees of tensors to disk."""

import mmap
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from math import prod
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, reason
from lmadapt_torch.tensors import map_leaves, to_host
from lmadapt_torch.tensors.tree import TensorSpec, flatten_tree

Item = TypeVar("Item")


class SpillFile(Generic[Item]):
    """An append-only list in an unnamed temporary file, so a killed run leaves nothing behind.

    Items are read back memory-mapped, on the host.
    """

    def __init__(self, items: Iterable[Item] = ()) -> None:
        with _disk_errors():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (lives as long as self)
        weakref.finalize(self, self._file.close)
        self._entries: list[tuple[Any, list[int]]] = []  # a frame, and its tensors' offsets
        self._end = 0
        for item in items:
            self.append(item)
            del item  # before the next is made

    def append(self, item: Item) -> None:
        frame, tensors = flatten_tree(item)
        offsets = [_aligned(self._end, mmap.ALLOCATIONGRANULARITY)]
        for tensor in tensors:
            data = to_host(tensor.contiguous()).reshape(-1).view("uint8").data
            with _disk_errors():
                self._file.seek(offsets[-1])
                while len(data):
                    data = data[self._file.write(data) :]
            offsets.append(_aligned(self._file.tell(), 64))
        self._end = offsets[-1]
        with _disk_errors():
            self._file.truncate(self._end)
        self._entries.append((frame, offsets))

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, number: int) -> Item:
        frame, offsets = self._entries[number]
        start, size, data = offsets[0], offsets[-1] - offsets[0], None
        if size:
            data = mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_COPY, offset=start)

        def fill(spec: TensorSpec) -> Tensor:
            if not (count := prod(spec.shape)):
                return torch.empty(spec.shape, dtype=spec.dtype)
            offset = offsets[spec.number] - start
            flat = torch.frombuffer(data, dtype=spec.dtype, count=count, offset=offset)
            return flat.view(spec.shape)

        item: Item = map_leaves(fill, frame, TensorSpec)
        return item

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self)))


def _aligned(offset: int, step: int) -> int:
    return -(-offset // step) * step


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LmadaptError(
            f"the temporary folder {tempfile.tempdir or ''} cannot take what --memory sets aside: "
            f"{reason(error)}. Set TMPDIR to a disk with room."
        ) from error
