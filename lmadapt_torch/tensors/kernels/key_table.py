"""A look-up in a hash table through all its levels, and the bisection after them, in one launch."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from lmadapt_torch.tensors.key_table import MULTIPLIERS, N_LEVELS, KeyTable

_MULTIPLIERS = tl.constexpr(MULTIPLIERS)
_BLOCK = 128


def look_up(table: KeyTable, queries: Tensor) -> Tensor:
    ids = torch.empty(len(queries), dtype=torch.int32, device=queries.device)
    # A level that the table lacks is passed with the size 0.
    levels = [*table.levels, *[table.levels[0][:0]] * (N_LEVELS - len(table.levels))]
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
    found = tl.full([BLOCK], -1, tl.int32)
    found, is_open = _probe(keys, slots_0, size_0, _MULTIPLIERS[0], query, found, is_inside)
    found, is_open = _probe(keys, slots_1, size_1, _MULTIPLIERS[1], query, found, is_open)
    found, is_open = _probe(keys, slots_2, size_2, _MULTIPLIERS[2], query, found, is_open)
    if tl.max(is_open.to(tl.int32)) > 0:
        low = tl.zeros([BLOCK], tl.int32)
        size = n_keys.to(tl.int32)
        while size > 1:
            middle = low + size // 2
            low = tl.where(tl.load(keys + middle, mask=is_open, other=0) <= query, middle, low)
            size -= size // 2
        is_hit = is_open & (tl.load(keys + low, mask=is_open, other=0) == query)
        found = tl.where(is_hit, low, found)
    tl.store(ids + places, found, mask=is_inside)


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
