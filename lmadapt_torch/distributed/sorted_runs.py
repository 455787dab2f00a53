"""External merge of sorted runs from all chunks and ranks, one range of keys at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.distributed.shards import Shards
from lmadapt_torch.distributed.spill_file import SpillFile
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    CSR,
    TensorTree,
    batch_size,
    map_batches,
    map_leaves,
    run_starts,
    segment_sum,
    sort_keys,
    take,
    to_host,
    where_true,
)

_RANGE = 1 << 19  # keys, from all runs together
_SAMPLES = 256  # keys from which the bounds of a range are told


@dataclass(frozen=True)
class SortedRun(TensorTree):
    keys: Tensor  # [keys] int64, sorted and distinct
    values: Tensor  # [keys]
    payload: Tensor | None = None  # [keys] the same wherever a key is the same

    def between(self, first: int, last: int) -> "SortedRun":
        return map_leaves(lambda column: column[first:last], self)


def merge_runs(runs: Shards[SortedRun]) -> SortedRun:
    """The runs merged, with the values of equal keys summed, on every rank.

    As in a sample sort, splitters come from a sample of the keys. It takes little memory beyond the
    result.
    """
    if runs.is_single:
        return runs.chunk(0)
    device, numbers, step = runs.device, range(len(runs.rows)), _step(runs.device)
    samples = torch.cat([run.keys[step - 1 :: step].clone() for run in runs])
    cuts = sort_keys(torch.cat(runs.group.all_gather(samples)))[0][_SAMPLES::_SAMPLES].contiguous()
    bounds = [
        [0, *to_host(torch.searchsorted(run.keys, cuts)).tolist(), len(run.keys)] for run in runs
    ]

    def merge_range(place: int) -> SortedRun:
        parts = [runs.chunk(n).between(*bounds[n][place : place + 2]).to(device) for n in numbers]
        return _merge(parts)

    places = range(len(cuts) + 1)
    work = progress(map_batches(merge_range, places, device), "merging", len(places))
    merged = (_merge(runs.group.all_gather(part)) for part in work)
    parts = SpillFile(merged) if runs.on_disk else list(merged)
    size, done = sum(len(part.keys) for part in parts), 0
    result = map_leaves(lambda column: column.new_empty(size, device=device), parts[0])
    for part in parts:
        place = slice(done, done := done + len(part.keys))
        result.keys[place], result.values[place] = part.keys, part.values
        if result.payload is not None and part.payload is not None:
            result.payload[place] = part.payload
    return result


def sparse_run(matrix: CSR) -> SortedRun:
    """The entries, keyed by their cells."""
    keys, order = sort_keys(matrix.rows * matrix.width + matrix.columns)
    return SortedRun(keys, take(matrix.values, order))


def sparse_sum(runs: Shards[SortedRun], shape: tuple[int, int]) -> CSR:
    """The sum of matrices, each given by `sparse_run`."""
    total, width = merge_runs(runs), shape[1]
    starts = torch.arange(shape[0] + 1, device=runs.device).mul_(width)
    offsets = torch.searchsorted(total.keys, starts)
    return CSR(offsets, total.keys.remainder_(width).int(), total.values, width)


def _step(device: torch.device) -> int:
    return max(1, batch_size(device, _RANGE) // _SAMPLES)


def _merge(parts: Sequence[SortedRun]) -> SortedRun:
    if len(parts) == 1:
        return parts[0]
    keys, order = sort_keys(torch.cat([part.keys for part in parts]))
    starts = run_starts(keys)
    firsts, values = where_true(starts), take(torch.cat([part.values for part in parts]), order)
    payloads = [part.payload for part in parts if part.payload is not None]
    return SortedRun(
        take(keys, firsts),
        segment_sum(starts.cumsum(0).sub_(1), values, len(firsts)),
        take(torch.cat(payloads), take(order, firsts)) if payloads else None,
    )
