"""Exact look-up of many int64 keys at once."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.tensors.device import batch_size
from lmadapt_torch.tensors.ragged import slices, take, where_true
from lmadapt_torch.tensors.sorting import find_sorted
from lmadapt_torch.tensors.tree import TensorTree

# One odd multiplier, and the least slots a key, for each level. Stored tables depend on these.
_MULTIPLIERS = (-0x61C8864680B583EB, -0x3D4D51C2D82B14B1, 0x165667B19E3779F9)
_SLOTS_PER_KEY = (1.5, 3.0, 3.0)


def _home(keys: Tensor, level: int, size: int) -> Tensor:
    """Multiplicative hashing: the product's top bits are a slot below `size`, a power of two."""
    hashed = keys * _MULTIPLIERS[level]
    return hashed.bitwise_right_shift_(65 - size.bit_length()).bitwise_and_(size - 1)


def _fill(keys: Tensor, ids: Tensor | None, level: int, room: int) -> tuple[Tensor, Tensor]:
    """One level's slots for the keys with these ids, or for all; and the ids that collided."""
    count = len(keys if ids is None else ids)
    size = 1 << max(1, int(count * _SLOTS_PER_KEY[level] * room).bit_length())
    slots = torch.zeros(size, dtype=torch.int32, device=keys.device)
    collided = [slots[:0]]
    # The highest id wins a slot. Those come first, so a batch's slots are final while in the cache.
    for part in reversed(slices(count, batch_size(keys.device, 1 << 16))):
        if ids is None:
            batch_ids = torch.arange(part.start, part.stop, dtype=torch.int32, device=keys.device)
            homes = _home(keys[part], level, size)
        else:
            batch_ids = ids[part]
            homes = _home(take(keys, batch_ids), level, size)
        slots.scatter_reduce_(0, homes, batch_ids, "amax")
        collided.append(take(batch_ids, where_true(take(slots, homes) != batch_ids)))
    for batch_ids in collided:
        homes = _home(take(keys, batch_ids), level, size)
        slots.scatter_(0, homes, take(slots, homes).abs_().neg_())
    return slots, torch.cat(collided[::-1])


@dataclass(frozen=True)
class KeyTable(TensorTree):
    """A static hash table of sorted, unique keys: three levels of slots, then binary search.

    A slot holds the id of one key, negated if others collided with it. Only a query that misses at
    such a slot goes on to the next level, so a look-up takes a fixed number of steps.
    """

    keys: Tensor  # [keys] int64; a key's id is its position
    levels: tuple[Tensor, ...]  # each [slots] int32

    @staticmethod
    def build(keys: Tensor, room: int = 1) -> "KeyTable":
        """`room` multiplies the slots, for a small table with very many look-ups."""
        levels, waiting = [], None
        for level in range(len(_MULTIPLIERS)):
            slots, waiting = _fill(keys, waiting, level, room)
            levels.append(slots)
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
        if not len(again):
            return ids
        return ids.scatter_(0, again, self._probe(take(queries, again), level + 1))
