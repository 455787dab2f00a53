"""Rows of unequal length, held as flat values and offsets [rows + 1]."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.tensors.device import to_host
from lmadapt_torch.tensors.memory import batch_size

Item = TypeVar("Item")
Rows = TypeVar("Rows", bound=tuple[Tensor, ...])

# For so few, the number of operations and of waits for the device counts, and not their work.
FEW_QUERIES = 256
_MANY_ROWS = 4000
_SHORT_ROW = 16


def take(values: Tensor, indices: Tensor) -> Tensor:
    """values[..., indices], by the faster kernel. The values may be a table on the host."""
    if values.is_cpu and not indices.is_cpu:
        return take(values, indices.cpu()).to(indices.device)
    if values.dim() == 1:
        return values.index_select(0, indices)
    return values.gather(-1, indices.long().expand(*values.shape[:-1], -1))


def take_or_zero(values: Tensor, indices: Tensor) -> Tensor:
    """`take`, with zero for an index of -1."""
    if len(indices) <= batch_size(indices.device, FEW_QUERIES) and values.shape[-1]:
        return take(values, indices.clamp(min=0)).masked_fill_(indices < 0, 0)
    taken = indices.new_zeros((*values.shape[:-1], len(indices)), dtype=values.dtype)
    present = where_true(indices >= 0)
    found = take(values, take(indices, present))
    return taken.scatter_(-1, present.expand_as(found), found)


def where_true(mask: Tensor) -> Tensor:
    """The indices at which mask [items] holds."""
    if mask.device.type == "cpu":
        return torch.from_numpy(mask.numpy().nonzero()[0])
    return mask.nonzero().squeeze(1)


def select_rows(rows: Rows, indices: Tensor) -> Rows:
    """Indexes each tensor of a named tuple."""
    return type(rows)(*[column.index_select(0, indices) for column in rows])


def concat_rows(parts: Sequence[Rows]) -> Rows:
    """Joins named tuples of tensors, field by field."""
    return type(parts[0])(*map(torch.cat, zip(*parts, strict=True)))


def lengths_to_offsets(lengths: Tensor) -> Tensor:
    """Offsets [rows + 1] of rows with these lengths [rows]."""
    offsets = torch.empty(len(lengths) + 1, dtype=torch.int64, device=lengths.device)
    offsets[:1].zero_()
    offsets[1:].copy_(lengths)
    return offsets.cumsum_(0)


def segment_ids(offsets: Tensor) -> Tensor:
    """The row of each value, [values]; like numpy's `repeat` of the row numbers."""
    if not offsets.is_cpu:
        return torch.repeat_interleave(offsets.diff())
    bounds = offsets.numpy()
    n_rows = len(bounds) - 1
    size = bounds[-1] - bounds[0]
    if n_rows > _MANY_ROWS and size < _SHORT_ROW * n_rows:  # counting starts has no branch to miss
        starts = torch.bincount(offsets[1:-1] - offsets[0], minlength=size)
        return starts[:size].cumsum_(0).to(offsets.dtype)
    return torch.from_numpy(np.arange(n_rows, dtype=bounds.dtype).repeat(bounds[1:] - bounds[:-1]))


def expand_ranges(starts: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
    """Every index in the ranges [start, start + length), and the range that each came from."""
    offsets = lengths_to_offsets(lengths).to(lengths.dtype)
    ranges = segment_ids(offsets)
    indices = take(starts - offsets[:-1], ranges)
    indices += torch.arange(len(ranges), dtype=indices.dtype, device=indices.device)
    return indices, ranges


def segment_sum(groups: Tensor, values: Tensor, size: int) -> Tensor:
    """Sums [..., size] of values [..., items] by their segment ids [items], in any order."""
    sums = values.new_zeros((*values.shape[:-1], size))
    return sums.scatter_add_(-1, groups.long().expand_as(values), values)


def batches(offsets: Tensor, size: int) -> list[tuple[int, int]]:
    """Ranges of whole rows that hold about `size` values each, and together cover all rows."""
    rows = len(offsets) - 1
    marks = torch.arange(size, max(size, int(offsets[-1])), size, device=offsets.device)
    cuts = to_host(torch.searchsorted(offsets, marks)).tolist()
    return list(pairwise(sorted({0, rows, *cuts})))


def in_runs(items: Iterable[Item], size: Callable[[Item], int], limit: int) -> Iterator[list[Item]]:
    """Lists of neighbouring items, each ended once its sizes reach the limit."""
    run = []
    total = 0
    for item in items:
        run.append(item)
        if (total := total + size(item)) >= limit:
            yield run
            run = []
            total = 0
    if run:
        yield run


def slices(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def slices_by_work(lengths: Tensor, size: int) -> list[slice]:
    """Returns at least one slice of rows with these lengths [rows], each of about `size` values."""
    return [slice(*span) for span in batches(lengths_to_offsets(lengths), size) or [(0, 0)]]


def decayed_sums(values: Tensor, carries: Tensor, longest: int) -> Tensor:
    """The linear recurrence sums[t] = values[t] + carries[t] * sums[t - 1], along the last axis.

    It is a parallel (Hillis-Steele) scan. A carry of zero starts a new row, and no row is longer
    than `longest`.
    """
    sums = values.clone()
    carries = carries.clone()
    step = 1
    while step < longest:
        sums[..., step:] += carries[..., step:] * sums[..., :-step]
        carries[..., step:] = carries[..., step:] * carries[..., :-step]
        step *= 2
    return sums
