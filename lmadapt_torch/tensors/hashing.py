"""Exact look-up of many int64 keys at once."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.tensors.device import batch_size
from lmadapt_torch.tensors.ragged import slices, take, where_true
from lmadapt_torch.tensors.sorting import find_sorted
from lmadapt_torch.tensors.tree import TensorTree

# One odd multiplier, and the least slots a key, for each level. Stored tables depend on these.
_MULTIPLIERS = (-0x61C8864680B583EB, -0x3D4D51C2D82B14B1)
_SLOTS_PER_KEY = (1.5, 3.0)


def _home(keys: Tensor, level: int, size: int) -> Tensor:
    """The top bits of a wrapping product: a slot below `size`, which is a power of two."""
    hashed = keys * _MULTIPLIERS[level]
    return hashed.bitwise_right_shift_(65 - size.bit_length()).bitwise_and_(size - 1)


def _fill(keys: Tensor, ids: Tensor, level: int, room: int) -> tuple[Tensor, Tensor]:
    """One level's slots for these keys and their ids [keys], and which keys found no room."""
    size = 1 << max(1, int(len(keys) * _SLOTS_PER_KEY[level] * room).bit_length())
    slots = torch.zeros(size, dtype=torch.int32, device=keys.device)
    parts = slices(len(keys), batch_size(keys.device, 1 << 18))
    for part in parts:
        slots.scatter_reduce_(0, _home(keys[part], level, size), ids[part], "amax")
    losers = [torch.zeros(0, dtype=torch.int64, device=keys.device)]
    for part in parts:
        holders = take(slots, _home(keys[part], level, size))
        losers.append(where_true(holders != ids[part]) + part.start)
    lost = torch.cat(losers)
    shared = _home(take(keys, lost), level, size)
    return slots.scatter_(0, shared, -take(slots, shared)), lost


@dataclass(frozen=True)
class KeyTable(TensorTree):
    """Sorted, distinct keys, found by two levels of hashing and then by bisection.

    A slot holds the id of one key, negated if others wanted it too. Only a query that misses at
    such a slot goes on to the next level, so a look-up takes a fixed number of steps.
    """

    keys: Tensor  # [keys] int64; a key's id is its position
    levels: tuple[Tensor, ...]  # each [slots] int32

    @staticmethod
    def build(keys: Tensor, room: int = 1) -> "KeyTable":
        """`room` multiplies the slots, for a small table that is asked very often."""
        waiting, ids = keys, torch.arange(len(keys), dtype=torch.int32, device=keys.device)
        levels = []
        for level in range(len(_MULTIPLIERS)):
            slots, lost = _fill(waiting, ids, level, room)
            levels.append(slots)
            waiting, ids = take(waiting, lost), take(ids, lost)
        return KeyTable(keys, tuple(levels))

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, queries: Tensor) -> Tensor:
        """The id of each of queries [queries], or -1; int32."""
        if not len(self):
            return torch.full_like(queries, -1, dtype=torch.int32)
        return self._probe(queries, 0)

    def _probe(self, queries: Tensor, level: int) -> Tensor:
        if level == len(self.levels):
            return find_sorted(self.keys, queries).int()
        slots = self.levels[level]
        held = take(slots, _home(queries, level, len(slots)))
        ids = held.abs()
        missed = take(self.keys, ids).bitwise_xor_(queries).bool().int().neg_()  # all ones, or 0
        again = where_true((held & missed) < 0)
        ids |= missed
        return ids.scatter_(0, again, self._probe(take(queries, again), level + 1))
