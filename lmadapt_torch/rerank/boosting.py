"""The averaged perceptron, and boosting on the exponential loss (Suzuki and Gao)."""

from collections.abc import Iterator

import torch
from torch import Tensor

from lmadapt_torch.rerank.training_lists import TrainingLists
from lmadapt_torch.tensors import expand_ranges, slices, take

_SCALES = [2 ** (step / 2) for step in range(-16, 5)]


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


def base_scale(table: TrainingLists) -> float:
    """The weight on the base score that has the least loss, before any other feature has one."""
    margins = table.base[table.errors > 0].double()
    return min(_SCALES, key=lambda scale: float((margins * scale).logsumexp(0)))


def boosting(table: TrainingLists, smoothing: float, batch: int) -> Iterator[Tensor]:
    """Weights [features], on the base's scale, after each round of up to `batch` features.

    The loss is equation 7: the sum of exp(-margin) over the hypotheses worse than their oracle.
    """
    by_feature = table.counts.transposed()
    scale = base_scale(table)
    sides = [by_feature.keep(by_feature.values * sign < 0) for sign in (1, -1)]
    sides = [side.with_values(torch.ones_like(side.values)) for side in sides]
    logs = (table.base * scale).masked_fill(table.errors == 0, -torch.inf).view(-1)
    weights = logs.new_zeros(len(by_feature))
    while True:
        shares = logs.softmax(0).nan_to_num_()[:, None]
        # C+ / Z and C- / Z: where the best has more of a feature, and where it has less.
        more, less = (side.spmm(shares)[:, 0] for side in sides)
        steps = ((more + smoothing) / (less + smoothing)).log_().mul_(0.5)  # equation 8
        chosen = table.independent(-more * (-steps).expm1() - less * steps.expm1(), batch)
        if not len(chosen):
            return
        rows = by_feature.select(chosen)
        steps = take(steps, chosen)
        logs.index_add_(0, rows.columns, rows.values * take(steps, rows.rows))
        yield weights.index_add_(0, chosen, steps) / scale
