"""The averaged perceptron."""

from collections.abc import Iterator

import torch
from torch import Tensor

from lmadapt_torch.rerank.training_lists import TrainingLists
from lmadapt_torch.tensors import expand_ranges, slices, take


def perceptron(table: TrainingLists, rate: float, batch: int) -> Iterator[Tensor]:
    """The mean of the weights [features] after every step so far, at the end of each pass.

    A step takes `batch` lists. Where a choice has more errors than the best, its counts are taken
    from the weights and the best's are added.
    """
    parts = [table.between(part.start, part.stop) for part in slices(len(table.base), batch)]
    weights, late = torch.zeros((2, table.counts.width), device=table.base.device)
    firsts = torch.arange(min(batch, len(table.base)), device=weights.device) * table.base.shape[1]
    lengths = [part.counts.offsets.diff() * (part.errors.view(-1) > 0) for part in parts]
    steps = 0
    while True:
        for part, sizes in zip(parts, lengths, strict=True):
            chosen = part.totals(weights).argmax(1).add_(firsts[: len(part.base)])
            entries = expand_ranges(take(part.counts.offsets, chosen), take(sizes, chosen))[0]
            columns, changes = take(part.counts.columns, entries), take(part.counts.values, entries)
            weights.index_add_(0, columns, changes, alpha=-rate)
            late.index_add_(0, columns, changes, alpha=-rate * steps)  # the steps that went without
            steps += 1
        yield weights - late / steps
