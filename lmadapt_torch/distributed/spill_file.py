"""Lists of tensor trees that overflow from memory to disk."""

import math
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar, cast

import torch
from torch import Tensor

from lmadapt_torch.distributed.scratch import ScratchFile
from lmadapt_torch.tensors import map_leaves, release_free_memory
from lmadapt_torch.tensors.tree import TensorSpec, flatten_tree

Item = TypeVar("Item")
_ALIGNMENT = 64


class Allowance:
    """The bytes that may stay on a device. A tensor counts against it for as long as it lives."""

    def __init__(self, device: torch.device, limit: float) -> None:
        self._device = device
        self._limit = limit
        self._held: list[tuple[weakref.ref[Tensor], int]] = []

    def has_room(self, n_bytes: int) -> bool:
        self._held = [(tensor, size) for tensor, size in self._held if tensor() is not None]
        return n_bytes + sum(size for _, size in self._held) <= self._limit

    def hold(self, tensor: Tensor, *, copy: bool = False) -> Tensor:
        """The tensor on the device. A view is copied, or it would keep its whole base alive."""
        held = tensor.to(self._device, copy=copy or tensor._is_view())
        self._held.append((weakref.ref(held), held.nbytes))
        return held


class SpillFile(Generic[Item]):
    """An append-only list. Items beyond the allowance are read back memory-mapped, on the host."""

    def __init__(self, items: Iterable[Item] = (), allowance: Allowance | None = None) -> None:
        self._allowance = allowance
        self._end = 0
        self._file: ScratchFile | None = None
        self._entries: list[tuple[Any, list[int]]] = []  # an item; or its frame and offsets
        for item in items:
            self.append(item)
            del item  # before the next is made

    def append(self, item: Item) -> None:
        frame, tensors = flatten_tree(item)
        size = sum(each.nbytes for each in tensors)
        if size > 1 << 23:
            release_free_memory()
        if self._allowance and self._allowance.has_room(size):
            self._entries.append((map_leaves(self._allowance.hold, item), []))
            return
        self._file = self._file or ScratchFile()
        offsets = []
        for tensor in tensors:
            self._file.write(tensor, self._end)
            offsets.append(self._end)
            self._end += math.ceil(tensor.nbytes / _ALIGNMENT) * _ALIGNMENT
        self._entries.append((frame, offsets))

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, number: int) -> Item:
        item, offsets = self._entries[number]
        if offsets and (file := self._file):
            item = map_leaves(
                lambda spec: file.mapped(offsets[spec.number], spec.dtype, spec.shape),
                item,
                TensorSpec,
            )
        return cast(Item, item)

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self)))
