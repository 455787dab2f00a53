"""External merge of sorted runs from all chunks and ranks, one range of keys at a time.

As in a sample sort, the ranges come from a sample of the keys. Ranks own them in turn.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.distributed.workspace import Workspace
from lmadapt_torch.tensors import (
    TensorTree,
    from_host,
    run_offsets,
    run_starts,
    segment_ids,
    segment_sum,
    sort_keys,
    take,
    to_host,
    where_true,
)

_SAMPLES = 256  # keys from which the bounds of a range are told


@dataclass(frozen=True)
class SortedRun(TensorTree):
    keys: Tensor  # [keys] int64, sorted and distinct
    values: Tensor  # [keys]
    payload: Tensor | None = None  # [keys] the same wherever a key is the same

    @staticmethod
    def of(keys: Tensor, values: Tensor | None = None) -> "SortedRun":
        """Builds one from keys [items] in any order.

        Repeats are counted as int32, or their values summed.
        """
        ordered, order = sort_keys(keys)
        runs = run_offsets(ordered)
        if values is None:
            return SortedRun(take(ordered, runs[:-1]), runs.diff().int())
        sums = segment_sum(segment_ids(runs), take(values, order), len(runs) - 1)
        return SortedRun(take(ordered, runs[:-1]), sums)

    def between(self, first: int, last: int) -> "SortedRun":
        payload = None if self.payload is None else self.payload[first:last]
        return SortedRun(self.keys[first:last], self.values[first:last], payload)


def merge_runs(
    runs: Sequence[SortedRun],
    workspace: Workspace,
    finish: Callable[[SortedRun], Sequence[Tensor]],
) -> list[Tensor]:
    """The tables that `finish` makes of each range of the merged runs.

    Equal keys' values are summed. Every rank has one or more runs.
    """
    cuts = key_cuts([run.keys for run in runs], workspace, workspace.partition_size)
    merged = merged_ranges(runs, cuts, workspace)
    return workspace.concat(lambda number: finish(merged(number)), range(len(cuts) + 1))


def dense_sum(runs: Sequence[SortedRun], size: int, workspace: Workspace) -> Tensor:
    """The table [size] of all ranks' values, summed at their keys."""
    parts = workspace.partitions(size)
    ranges = merged_ranges(runs, [part.start for part in parts[1:]], workspace, concatenated)

    def sums(number: int) -> list[Tensor]:
        run = ranges(number)
        part = parts[number]
        return [segment_sum(run.keys - part.start, run.values, part.stop - part.start)]

    return workspace.concat(sums, range(len(parts)))[0]


def concatenated(parts: Sequence[SortedRun]) -> SortedRun:
    """Joins the parts for `merged_ranges`, where keys need be neither sorted nor distinct."""
    payloads = [part.payload for part in parts if part.payload is not None]
    keys = torch.cat([part.keys for part in parts])
    values = torch.cat([p.values for p in parts])
    return SortedRun(keys, values, torch.cat(payloads) if payloads else None)


def key_cuts(runs: Sequence[Tensor], workspace: Workspace, size: int) -> list[int]:
    """Keys that part the sorted keys of all ranks into ranges of about `size`."""
    n_runs = sum(workspace.group.all_gather(len(runs)))
    step = max(1, size // max(_SAMPLES, 2 * n_runs))
    samples = torch.cat([keys[step - 1 :: step].to(workspace.device) for keys in runs])
    ordered = sort_keys(torch.cat(workspace.group.all_gather(samples)))[0]
    stride = size // step
    return sorted(set(to_host(ordered[stride::stride]).tolist()))


def merged_ranges(
    runs: Sequence[SortedRun],
    cuts: list[int],
    workspace: Workspace,
    combine: Callable[[Sequence[SortedRun]], SortedRun] | None = None,
) -> Callable[[int], SortedRun]:
    """Sends each range between the cuts to its owner, which can then ask for it by its number."""
    group = workspace.group
    device = workspace.device
    combine = combine or _merge
    bounds = [
        [0, *to_host(torch.searchsorted(run.keys, _like(cuts, run.keys))).tolist(), len(run.keys)]
        for run in runs
    ]

    def local(number: int) -> SortedRun:
        """It is empty past the last range, since each round has one for every rank."""
        parts = [
            run.between(places[number], places[number + 1]).to(device)
            for run, places in zip(runs, bounds, strict=True)
            if number <= len(cuts) and places[number] < places[number + 1]
        ]
        return combine(parts) if parts else runs[0].between(0, 0).to(device)

    if group.size == 1:
        return local

    def exchanged(first: int) -> SortedRun:
        """In one round, each rank receives one of the ranges from `first` on."""
        return combine(group.all_to_all([local(first + rank) for rank in range(group.size)]))

    received = workspace.keep(map(exchanged, range(0, len(cuts) + 1, group.size)))
    return lambda number: received[number // group.size].to(device)


def _like(numbers: list[int], keys: Tensor) -> Tensor:
    return from_host(np.array(numbers, np.int64), keys.device)


def _merge(parts: Sequence[SortedRun]) -> SortedRun:
    if len(parts) == 1:
        return parts[0]
    whole = concatenated(parts)
    keys, order = sort_keys(whole.keys)
    starts = run_starts(keys)
    firsts = where_true(starts)
    return SortedRun(
        take(keys, firsts),
        segment_sum(starts.cumsum(0).sub_(1), take(whole.values, order), len(firsts)),
        None if whole.payload is None else take(whole.payload, take(order, firsts)),
    )
