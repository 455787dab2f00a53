"""Merging sorted runs of keys from chunks and ranks, one range of keys at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.distributed.shards import Shards
from lmadapt_torch.distributed.spill_file import Shelf
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    SparseRows,
    TensorTree,
    batch_size,
    map_batches,
    map_leaves,
    run_starts,
    sort_keys,
    sum_by,
    take,
    to_host,
    where_true,
)

_RANGE = 1 << 19  # keys, from all runs together
_SAMPLES = 256  # keys from which the bounds of a range are told


@dataclass(frozen=True)
class Run(TensorTree):
    keys: Tensor  # [keys] int64, rising and distinct
    sums: Tensor  # [keys]
    marks: Tensor | None = None  # [keys] the same wherever a key is the same

    def between(self, first: int, last: int) -> "Run":
        return map_leaves(lambda column: column[first:last], self)


def merge_runs(runs: Shards[Run]) -> Run:
    """One run of them all, on every rank. Beyond the result, this takes little memory."""
    if runs.whole:
        return runs.chunk(0)
    device, numbers, step = runs.device, range(len(runs.rows)), _step(runs.device)
    samples = torch.cat([run.keys[step - 1 :: step].clone() for run in runs])
    cuts = sort_keys(torch.cat(runs.team.gather(samples)))[0][_SAMPLES::_SAMPLES].contiguous()
    bounds = [
        [0, *to_host(torch.searchsorted(run.keys, cuts)).tolist(), len(run.keys)] for run in runs
    ]

    def own(place: int) -> Run:
        parts = [runs.chunk(n).between(*bounds[n][place : place + 2]).to(device) for n in numbers]
        return _united(parts)

    places = range(len(cuts) + 1)
    work = progress(map_batches(own, places, device), "merging", len(places))
    merged = (_united(runs.team.gather(part)) for part in work)
    parts = Shelf(merged) if runs.on_disk else list(merged)
    size, done = sum(len(part.keys) for part in parts), 0
    result = map_leaves(lambda column: column.new_empty(size, device=device), parts[0])
    for part in parts:
        place = slice(done, done := done + len(part.keys))
        result.keys[place], result.sums[place] = part.keys, part.sums
        if result.marks is not None and part.marks is not None:
            result.marks[place] = part.marks
    return result


def sparse_run(matrix: SparseRows) -> Run:
    """The entries, keyed by their cells."""
    keys, order = sort_keys(matrix.rows * matrix.width + matrix.columns)
    return Run(keys, take(matrix.values, order))


def sparse_sum(runs: Shards[Run], shape: tuple[int, int]) -> SparseRows:
    """The sum of matrices, each given by `sparse_run`."""
    total, width = merge_runs(runs), shape[1]
    starts = torch.arange(shape[0] + 1, device=runs.device).mul_(width)
    offsets = torch.searchsorted(total.keys, starts)
    return SparseRows(offsets, total.keys.remainder_(width).int(), total.sums, width)


def _step(device: torch.device) -> int:
    return max(1, batch_size(device, _RANGE) // _SAMPLES)


def _united(parts: Sequence[Run]) -> Run:
    if len(parts) == 1:
        return parts[0]
    keys, order = sort_keys(torch.cat([part.keys for part in parts]))
    starts = run_starts(keys)
    firsts, values = where_true(starts), take(torch.cat([part.sums for part in parts]), order)
    marks = [part.marks for part in parts if part.marks is not None]
    return Run(
        take(keys, firsts),
        sum_by(starts.cumsum(0).sub_(1), values, len(firsts)),
        take(torch.cat(marks), take(order, firsts)) if marks else None,
    )
