"""A look-up in a hash table through all its levels, and the bisection after them, in one launch."""

from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from lmadapt_torch.tensors.device import from_host
from lmadapt_torch.tensors.key_table import MULTIPLIERS, N_LEVELS, KeyTable

_MULTIPLIERS = tl.constexpr(MULTIPLIERS)
_BLOCK = 128


class HashTable(NamedTuple):
    """A `KeyTable` as an argument of another kernel, which reads it by `find`."""

    keys: Tensor
    levels: tuple[Tensor, ...]
    sizes: Tensor  # of the keys and of each level; as numbers, they would cause new compilations

    @staticmethod
    def of(table: KeyTable) -> "HashTable":
        if not len(table):  # A look-up reads a key. No kernel asks for a negative one.
            table = KeyTable.build(table.keys.new_full((1,), -1))
        levels = _all_levels(table)
        sizes = from_host([len(table), *map(len, levels)], table.keys.device)
        return HashTable(table.keys, levels, sizes)


def _all_levels(table: KeyTable) -> tuple[Tensor, ...]:
    """A level that the table lacks has the size 0."""
    return *table.levels, *[table.levels[0][:0]] * (N_LEVELS - len(table.levels))


def look_up(table: KeyTable, queries: Tensor) -> Tensor:
    ids = torch.empty(len(queries), dtype=torch.int32, device=queries.device)
    levels = _all_levels(table)
    _look_up[(triton.cdiv(len(queries), _BLOCK),)](
        table.keys,
        *levels,
        queries.contiguous(),
        ids,
        len(table.keys),
        *map(len, levels),
        len(queries),
        _BLOCK,
    )
    return ids


@triton.jit(do_not_specialize=["n_keys", "size_0", "size_1", "size_2", "n_queries"])
def _look_up(
    keys: tl.tensor,
    slots_0: tl.tensor,
    slots_1: tl.tensor,
    slots_2: tl.tensor,
    queries: tl.tensor,
    ids: tl.tensor,
    n_keys: tl.int64,
    size_0: tl.int64,
    size_1: tl.int64,
    size_2: tl.int64,
    n_queries: tl.int64,
    BLOCK: tl.constexpr,
) -> None:
    places = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    is_inside = places < n_queries
    query = tl.load(queries + places, mask=is_inside, other=0)
    levels = (slots_0, slots_1, slots_2)
    found = _find(keys, n_keys, levels, (size_0, size_1, size_2), query, is_inside)
    tl.store(ids + places, found, mask=is_inside)


@triton.jit
def find(table: HashTable, query: tl.tensor, is_wanted: tl.tensor) -> tl.tensor:
    """The id of each int64 query, or -1."""
    n_keys = tl.load(table.sizes)
    sizes = (tl.load(table.sizes + 1), tl.load(table.sizes + 2), tl.load(table.sizes + 3))
    return _find(table.keys, n_keys, table.levels, sizes, query, is_wanted)


@triton.jit
def any_of(mask: tl.tensor) -> tl.tensor:
    return tl.max(mask.to(tl.int32)) > 0


@triton.jit
def _find(
    keys: tl.tensor,
    n_keys: tl.tensor,
    levels: tl.tuple,
    sizes: tl.tuple,
    query: tl.tensor,
    is_open: tl.tensor,
) -> tl.tensor:
    found = tl.full(query.shape, -1, tl.int32)
    for n in tl.static_range(len(levels)):
        found, is_open = _probe(keys, levels[n], sizes[n], _MULTIPLIERS[n], query, found, is_open)
    if any_of(is_open):
        low = tl.zeros(query.shape, tl.int32)
        size = n_keys.to(tl.int32)
        while size > 1:
            middle = low + size // 2
            low = tl.where(tl.load(keys + middle, mask=is_open, other=0) <= query, middle, low)
            size -= size // 2
        is_hit = is_open & (tl.load(keys + low, mask=is_open, other=0) == query)
        found = tl.where(is_hit, low, found)
    return found


@triton.jit
def _probe(
    keys: tl.tensor,
    slots: tl.tensor,
    size: tl.tensor,
    multiplier: tl.constexpr,
    query: tl.tensor,
    found: tl.tensor,
    is_open: tl.tensor,
) -> tuple[tl.tensor, tl.tensor]:
    """The ids after one more level, and which queries have to go on beyond it."""
    homes = ((((query * multiplier) >> 32) & 0xFFFFFFFF) * size) >> 32
    is_asked = is_open & (homes < size)
    held = tl.load(slots + homes, mask=is_asked, other=-1)
    is_hit = is_asked & (tl.load(keys + tl.abs(held), mask=is_asked, other=0) == query)
    return tl.where(is_hit, tl.abs(held), found), is_open & ~is_hit & (held < 0)
