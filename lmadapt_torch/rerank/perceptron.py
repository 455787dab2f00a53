"""The averaged perceptron (Suzuki and Gao, figure 2 and equation 9)."""

from collections.abc import Iterator

import torch
from torch import Tensor

from lmadapt_torch.rerank.training_lists import TrainingLists
from lmadapt_torch.tensors import expand_ranges, slices, take


def perceptron(table: TrainingLists, rate: float, batch: int) -> Iterator[Tensor]:
    """The mean of the weights [features] after every step so far, at the end of each pass.

    A step takes `batch` lists. Where a choice has more errors than the oracle hypothesis, weights
    += rate * (the oracle's counts - the choice's).
    """
    parts = [table.between(part.start, part.stop) for part in slices(len(table.base), batch)]
    weights, weighted_updates = torch.zeros((2, table.counts.width), device=table.base.device)
    firsts = torch.arange(min(batch, len(table.base)), device=weights.device) * table.base.shape[1]
    lengths = [part.counts.offsets.diff() * (part.errors.view(-1) > 0) for part in parts]
    steps = 0  # the mean is weights - (the sum of each update times its step's number) / steps
    while True:
        for part, sizes in zip(parts, lengths, strict=True):
            chosen = part.totals(weights).argmax(1).add_(firsts[: len(part.base)])
            entries = expand_ranges(take(part.counts.offsets, chosen), take(sizes, chosen))[0]
            columns = take(part.counts.columns, entries)
            changes = take(part.counts.values, entries)
            weights.index_add_(0, columns, changes, alpha=-rate)
            weighted_updates.index_add_(0, columns, changes, alpha=-rate * steps)
            steps += 1
        yield weights - weighted_updates / steps
