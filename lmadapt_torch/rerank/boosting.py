"""The averaged perceptron, and boosting on the exponential loss (Suzuki and Gao)."""

from collections.abc import Iterator

import torch
from torch import Tensor

from lmadapt_torch.rerank.training_lists import IndependentFeatures, TrainingLists, most_entries
from lmadapt_torch.tensors import Graphed, PaddedRanges, slices, take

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
    longest = (part.view(-1, table.base.shape[1]).amax(1).sum() for part in lengths)
    bounds = torch.stack(list(longest)).tolist()  # on the entries of a step's choices
    # The mean is weights - (the sum of each update times its step's number) / steps.
    steps = weights.new_zeros(())

    def one_pass() -> Tensor:
        for part, sizes, bound in zip(parts, lengths, bounds, strict=True):
            chosen = part.totals(weights).argmax(1).add_(firsts[: len(part.base)])
            entries = PaddedRanges.of(take(part.counts.offsets, chosen), take(sizes, chosen), bound)
            columns = take(part.counts.columns, entries.indices)
            changes = take(part.counts.values, entries.indices).mul_(entries.is_real)
            weights.index_add_(0, columns, changes, alpha=-rate)
            weighted_updates.index_add_(0, columns, changes * steps, alpha=-rate)
            steps.add_(1)
        return torch.addcdiv(weights, weighted_updates, steps, value=-1)

    return Graphed(one_pass, weights.device).repeated()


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
    independent = IndependentFeatures(table, batch)
    lengths = by_feature.offsets.diff()
    bound = most_entries(by_feature, batch)

    def one_round() -> Tensor:
        shares = logs.softmax(0).nan_to_num_()[:, None]
        # C+ / Z and C- / Z: where the best has more of a feature, and where it has less.
        more, less = (side.spmm(shares)[:, 0] for side in sides)
        steps = ((more + smoothing) / (less + smoothing)).log_().mul_(0.5)  # equation 8
        best, is_taken = independent.of(-more * (-steps).expm1() - less * steps.expm1())
        steps = take(steps, best) * is_taken
        starts = take(by_feature.offsets, best)
        entries, owners, is_real = PaddedRanges.of(starts, take(lengths, best) * is_taken, bound)
        changes = take(by_feature.values, entries) * take(steps, owners) * is_real
        logs.index_add_(0, take(by_feature.columns, entries), changes)
        return weights.index_add_(0, best, steps) / scale

    return Graphed(one_round, weights.device).repeated()
