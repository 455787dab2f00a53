"""Lists of tensor trees that overflow from a device to the host, and from there to disk."""

import math
import weakref
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, Generic, TypeVar, cast

import torch
from torch import Tensor

from lmadapt_torch.distributed.scratch import ScratchFile
from lmadapt_torch.tensors import map_leaves, release_free_memory
from lmadapt_torch.tensors.memory import held_memory
from lmadapt_torch.tensors.tree import TensorSpec, flatten_tree

Item = TypeVar("Item")
_ALIGNMENT = 64


class Allowance:
    """Says where there is room to keep a tensor, by what is alive at the time.

    Without a `device_limit`, the `limit` is on the bytes that `hold` has put on the device. With
    one, an accelerator has room while all its tensors stay within that, and the `limit` is on what
    `hold` has put on the host in its stead.
    """

    def __init__(
        self, device: torch.device, limit: float, *, device_limit: float | None = None
    ) -> None:
        self._device = device
        self._device_limit = device_limit
        self._counted = device if device_limit is None else torch.device("cpu")
        self._limit = limit
        self._held: list[tuple[weakref.ref[Tensor], int]] = []

    def place_for(self, n_bytes: int, *, n_there: int = 0) -> torch.device | None:
        """The device or the host; or None, for a file. `n_there` are on the device already."""
        limit = self._device_limit
        if limit is not None and held_memory(self._device) + n_bytes - n_there <= limit:
            return self._device
        self._held = [(tensor, size) for tensor, size in self._held if tensor() is not None]
        has_room = n_bytes + sum(size for _, size in self._held) <= self._limit
        return self._counted if has_room else None

    def hold(self, tensor: Tensor, place: torch.device, *, copy: bool = False) -> Tensor:
        """The tensor in that place. A view is copied, or it would keep its base alive."""
        if self._limit == math.inf:
            return tensor.to(place)
        held = tensor.to(place, copy=copy or tensor._is_view())
        if place == self._counted:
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
        n_there = sum(each.nbytes for each in tensors if not each.is_cpu)
        allowance = self._allowance
        if allowance and (place := allowance.place_for(size, n_there=n_there)):
            self._entries.append((map_leaves(partial(allowance.hold, place=place), item), []))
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
