"""Sorting and grouping of int64 keys."""

from typing import cast

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.tensors.ragged import FEW_QUERIES, take, where_true
from lmadapt_torch.tensors.threads import map_batches

_SHORT = 400  # keys; so few are not worth a shortcut
_LONG = 1 << 20
_FEW_RUNS = 4
_MOST_SPLIT_BITS = 4
_SPARSEST = 16  # keys for each query, up to which a merge beats bisection
_EXACT_IN_FLOAT64 = 1 << 53


def sort_keys(keys: Tensor) -> tuple[Tensor, Tensor]:
    """Keys [items] in ascending order, and where each came from. The sort is stable."""
    if keys.is_cpu and len(keys) > _SHORT:
        if len(keys) >= _LONG and _descents(keys) < _FEW_RUNS:  # numpy's stable sort merges runs
            order = torch.from_numpy(keys.numpy().argsort(kind="stable"))
            return take(keys, order).long(), order
        low, high = (int(bound) for bound in torch.aminmax(keys))
        bits = len(keys).bit_length()
        # numpy's vectorised sort of key and position in one word beats any argsort.
        if (excess := (high - low).bit_length() + bits - 64) <= 0:
            return _packed_sort(keys.to(torch.int64, copy=True), bits, low)
        if len(keys) >= _LONG and excess <= _MOST_SPLIT_BITS:
            return _sort_by_ranges(keys, low, high, excess)
    ordered, order = torch.sort(keys.long(), stable=True)
    return ordered, order


def sort_hashes(keys: Tensor) -> tuple[Tensor, Tensor]:
    """`sort_keys`, for 64-bit hashes. Their top bits nearly always tell their order."""
    if keys.is_cpu and len(keys) > _SHORT:
        order = sort_keys(keys >> len(keys).bit_length() + 1)[1]
        ordered = take(keys, order)
        if not _descents(ordered):
            return ordered, order
    return sort_keys(keys)


def _packed_sort(keys: Tensor, bits: int, low: int) -> tuple[Tensor, Tensor]:
    """It uses up the keys, of which the least is `low`. A long sort is shared among cores."""
    order = torch.arange(len(keys))
    torch.add(order, keys.sub_(low) if low else keys, alpha=1 << bits, out=keys)
    packed = keys.numpy().view(np.uint64)
    parts = [packed]
    while len(parts) < torch.get_num_threads() and len(parts[0]) >= _LONG:
        list(map_batches(lambda part: part.partition(len(part) // 2), parts))
        parts = [half for part in parts for half in np.split(part, [len(part) // 2])]
    list(map_batches(np.ndarray.sort, parts))
    torch.bitwise_and(keys, (1 << bits) - 1, out=order)
    packed >>= np.uint64(bits)
    return keys.add_(low) if low else keys, order


def _sort_by_ranges(keys: Tensor, low: int, high: int, bits: int) -> tuple[Tensor, Tensor]:
    """Sorts keys that leave too little room for positions: each of 2 ** bits ranges on its own."""
    ranges = (keys - low).bitwise_right_shift_((high - low).bit_length() - bits).to(torch.uint8)

    def sort(number: int) -> tuple[Tensor, Tensor]:
        places = where_true(ranges == number)
        ordered, order = sort_keys(take(keys, places))
        return ordered, take(places, order)

    ordered, order = zip(*map(sort, range(1 << bits)), strict=True)
    return torch.cat(ordered), torch.cat(order)


def _descents(keys: Tensor) -> int:
    """The number of descents, which is one less than the number of sorted runs."""
    return int(np.count_nonzero((keys[1:] < keys[:-1]).numpy()))


def run_starts(ordered: Tensor) -> Tensor:
    """True [items] where a run of equal keys begins."""
    starts = torch.ones(len(ordered), dtype=torch.bool, device=ordered.device)
    torch.ne(ordered[1:], ordered[:-1], out=starts[1:])
    return starts


def run_offsets(ordered: Tensor) -> Tensor:
    """Offsets [runs + 1] of the runs of equal keys."""
    starts = where_true(run_starts(ordered))
    return torch.cat([starts, starts.new_full((1,), len(ordered))])


def unique_inverse(keys: Tensor) -> tuple[Tensor, Tensor]:
    """The sorted unique keys, and each key's index among them [items]."""
    ordered, order = sort_keys(keys)
    starts = run_starts(ordered)
    ranks = torch.empty_like(order).scatter_(0, order, starts.cumsum(0) - 1)
    return ordered.index_select(0, where_true(starts)), ranks


def sorted_unique(keys: Tensor) -> Tensor:
    if not keys.is_cpu:
        return cast(Tensor, torch.unique(keys))
    ordered = torch.from_numpy(np.sort(keys.numpy()))
    return take(ordered, where_true(run_starts(ordered)))


def search_sorted(ordered: Tensor, queries: Tensor) -> Tensor:
    """`torch.searchsorted`, in a table that may be on the host."""
    return torch.searchsorted(ordered, queries.to(ordered.device)).to(queries.device)


def merge_sorted(old: Tensor, new: Tensor) -> tuple[Tensor, Tensor]:
    """Two sorted sets of keys with none in common, as one; and where the old ones went."""
    places = torch.searchsorted(old, new).add_(torch.arange(len(new), device=new.device))
    is_old = new.new_ones(len(old) + len(new), dtype=torch.bool)
    moved = where_true(is_old.index_fill_(0, places, False))
    return new.new_empty(len(is_old)).scatter_(0, moved, old).scatter_(0, places, new), moved


def find_sorted(ordered: Tensor, queries: Tensor) -> Tensor:
    """Where each of queries [queries] first stands in `ordered`, or -1."""
    if not len(ordered):
        return torch.full_like(queries, -1)
    if ordered.is_cpu and not queries.is_cpu:
        return find_sorted(ordered, queries.cpu()).to(queries.device)
    places = torch.searchsorted(ordered, queries).clamp_(max=len(ordered) - 1)
    missed = ordered.index_select(0, places) != queries
    if len(queries) <= FEW_QUERIES:
        return places.masked_fill_(missed, -1)
    return places.bitwise_or_(missed.long().neg_())


def find_ascending(ordered: Tensor, queries: Tensor) -> Tensor:
    """`find_sorted` among unique keys, for queries that mostly ascend through a stretch of them.

    numpy's `interp` starts each search where the last one ended, so on a CPU this is a merge.
    """
    if not queries.is_cpu or len(queries) <= _SHORT:
        return find_sorted(ordered, queries)
    low, high = int(queries.min()), int(queries.max())
    first, last = ordered.numpy().searchsorted(low), ordered.numpy().searchsorted(high, "right")
    if not 0 < last - first <= _SPARSEST * len(queries) or high - low >= _EXACT_IN_FLOAT64:
        return find_sorted(ordered, queries)
    points, knots = ((keys - low).double().numpy() for keys in (queries, ordered[first:last]))
    places = torch.from_numpy(np.interp(points, knots, np.arange(first, last, dtype=float))).long()
    return places.bitwise_or_(take(ordered, places).bitwise_xor_(queries).bool().long().neg_())


def top_indices(values: Tensor, count: int) -> Tensor:
    """The indices, sorted, of the `count` largest of values [items]. Of equals, the first win."""
    return values.sort(descending=True, stable=True).indices[:count].sort().values


def nth_largest(values: Tensor, n: int) -> Tensor:
    """The n-th largest [rows] in each row of values [rows, columns], counting from 1."""
    if values.is_cpu:
        return torch.from_numpy(np.partition(values.numpy(), -n, 1)[:, -n].copy())
    return values.topk(n, sorted=False).values.amin(1)


def rank_within(
    groups: Tensor, values: Tensor, *, descending: bool = False
) -> tuple[Tensor, Tensor]:
    """The items sorted by group and then by value, and in that order each one's rank in its group.

    Ties keep their order. With float32 values, the groups must lie in [0, 2^31).
    """
    values = 0 - values if descending else values  # unlike negation, this makes no -0.0
    if values.dtype == torch.float32:  # the bits of a float sort as an integer, so one sort does
        bits = values.contiguous().view(torch.int32)
        keys, order = sort_keys((groups << 32).add_(bits ^ (bits >> 31 & 0x7FFFFFFF)).add_(1 << 31))
        keys >>= 32
    else:
        by_value = values.argsort(stable=True)
        keys, order = sort_keys(take(groups, by_value))
        order = take(by_value, order)
    if keys.is_cpu:
        runs = run_offsets(keys)
        firsts = runs[:-1].repeat_interleave(runs.diff(), output_size=len(order))
    else:  # more work, but no wait
        firsts = torch.searchsorted(keys, keys)
    return order, torch.arange(len(order), device=order.device) - firsts


def keep_best(groups: Tensor, scores: Tensor, count: int) -> Tensor:
    """Sets all scores [items] but the `count` best of each of groups [items] to -inf, in place."""
    if not scores.is_cpu:
        order, ranks = rank_within(groups, scores, descending=True)
        is_beyond = torch.empty_like(order, dtype=torch.bool).scatter_(0, order, ranks >= count)
        return scores.masked_fill_(is_beyond, -torch.inf)
    # Only the groups that have too many are sorted.
    finite = np.flatnonzero(scores.numpy() > -np.inf)
    own = groups.numpy()[finite]
    crowded = torch.from_numpy(finite[(np.bincount(own) > count)[own]])
    if len(crowded):
        order, ranks = rank_within(take(groups, crowded), take(scores, crowded), descending=True)
        scores.index_fill_(0, take(crowded, take(order, where_true(ranks >= count))), -torch.inf)
    return scores
