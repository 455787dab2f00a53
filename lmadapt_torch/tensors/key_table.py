"""Hashes of sequences of ids, and exact look-up of many int64 keys at once.

Stored models hold such hashes, so the constants and formulas are part of the stored format.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.tensors.kernels import with_kernel
from lmadapt_torch.tensors.memory import batch_size, work_size
from lmadapt_torch.tensors.ragged import slices, take, where_true
from lmadapt_torch.tensors.sorting import find_sorted
from lmadapt_torch.tensors.tree import TensorTree

# One odd multiplier, and the slots a key, for each level. Stored tables depend on the first.
MULTIPLIERS = (-0x61C8864680B583EB, -0x3D4D51C2D82B14B1, 0x165667B19E3779F9)
N_LEVELS = len(MULTIPLIERS)
_SLOTS_PER_KEY = (1.7, 3.0, 3.0)
_BYTES_PER_KEY = 48  # of work, as slots are filled
FEW_BISECTED = 128  # queries; a level of slots would take more operations

POLYNOMIAL_BASE = 0x2545F4914F6CDD1D
MIXING_MULTIPLIER = -0x40A7B892E31B1A47


def home_slots(keys: Tensor, level: int, size: int) -> Tensor:
    """Multiplicative hashing: the product's top 32 bits, scaled to a slot below `size`."""
    hashed = (keys * MULTIPLIERS[level]).bitwise_right_shift_(32).bitwise_and_(0xFFFFFFFF)
    return hashed.mul_(size).bitwise_right_shift_(32)


def level_size(n_keys: int, level: int, room: int = 1) -> int:
    return min(1 << 31, max(2, int(n_keys * _SLOTS_PER_KEY[level] * room)))


def fill_slots(
    keys: Tensor, ids: Tensor | None, level: int, size: int, span: slice, device: torch.device
) -> tuple[Tensor, Tensor]:
    """A span of a level's `size` slots, for the keys with these sorted ids, or for all of them.

    Also the sorted ids that collided there.
    """
    slots = torch.zeros(span.stop - span.start, dtype=torch.int32, device=device)
    collided = [slots[:0]]
    # The highest id wins a slot. Those come first, so a batch's slots are final while in the cache.
    batch = work_size(device, 1 << 16, _BYTES_PER_KEY)
    for part in reversed(slices(len(keys if ids is None else ids), batch)):
        if ids is None:
            batch_ids = torch.arange(part.start, part.stop, dtype=torch.int32, device=device)
            homes = home_slots(keys[part].to(device), level, size)
        else:
            batch_ids = ids[part].to(device)
            homes = home_slots(take(keys, batch_ids), level, size)
        if len(slots) < size:
            inside = where_true((homes >= span.start) & (homes < span.stop))
            batch_ids = take(batch_ids, inside)
            homes = take(homes, inside).sub_(span.start)
        slots.scatter_reduce_(0, homes, batch_ids, "amax")
        collided.append(take(batch_ids, where_true(take(slots, homes) != batch_ids)))
    for batch_ids in collided:
        homes = home_slots(take(keys, batch_ids), level, size).sub_(span.start)
        slots.scatter_(0, homes, take(slots, homes).abs_().neg_())
    return slots, torch.cat(collided[::-1])


@dataclass(frozen=True)
class KeyTable(TensorTree):
    """A static hash table of sorted, unique keys: up to three levels of slots, then bisection.

    A slot holds the id of one key, negated if others collided with it. Only a query that misses at
    such a slot goes on to the next level, so a look-up takes a fixed number of steps.
    """

    keys: Tensor  # [keys] int64; a key's id is its position
    levels: tuple[Tensor, ...]  # each [slots] int32

    @staticmethod
    def build(keys: Tensor, room: int = 1) -> "KeyTable":
        """`room` multiplies the slots, for a small table with very many look-ups."""
        levels = []
        waiting = None
        for level in range(N_LEVELS):
            size = level_size(len(keys if waiting is None else waiting), level, room)
            slots, waiting = fill_slots(keys, waiting, level, size, slice(0, size), keys.device)
            levels.append(slots)
        return KeyTable(keys, tuple(levels))

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, queries: Tensor) -> Tensor:
        """The id of each of queries [queries], or -1; int32."""
        if not len(self) or len(queries) <= batch_size(self.keys.device, FEW_BISECTED):
            return find_sorted(self.keys, queries).int()
        return self._look_up(queries)

    def large_tables(self) -> list[Tensor]:
        return [self.keys, *self.levels]

    @with_kernel
    def _look_up(self, queries: Tensor) -> Tensor:
        if not queries.is_cpu and all(table.is_cpu for table in self.large_tables()):
            return self._probe(queries.cpu(), 0).to(queries.device)
        return self._probe(queries, 0)

    def _probe(self, queries: Tensor, level: int) -> Tensor:
        # Each further level would cost a device another wait.
        is_better_bisected = len(queries) <= FEW_BISECTED or not queries.is_cpu
        if level == len(self.levels) or (level and is_better_bisected):
            return find_sorted(self.keys, queries).int()
        slots = self.levels[level]
        held = take(slots, home_slots(queries, level, len(slots)))
        ids = held.abs()
        missed = take(self.keys, ids).bitwise_xor_(queries).bool().int().neg_()  # all ones, or 0
        again = where_true((held & missed) < 0)
        ids |= missed
        if not len(again):
            return ids
        return ids.scatter_(0, again, self._probe(take(queries, again), level + 1))


def hash_combine(hashes: Tensor, ids: Tensor) -> Tensor:
    """The hash of each sequence with one more id: multiply, xor-shift, multiply."""
    mixed = (hashes * POLYNOMIAL_BASE).add_(ids).mul_(MIXING_MULTIPLIER)
    return mixed.bitwise_xor_(mixed >> 31).mul_(MIXING_MULTIPLIER)


def with_owners(hashes: Tensor, owners: Tensor) -> Tensor:
    """Hashes that are kept apart by an owner, such as a document. Owner 0 changes nothing."""
    return torch.add(hashes, owners, alpha=POLYNOMIAL_BASE)
