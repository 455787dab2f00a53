"""Boosting on the exponential loss, with smoothed updates (Suzuki and Gao, section 3.2)."""

from collections.abc import Iterator

import torch
from torch import Tensor

from lmadapt_torch.rerank.training_lists import TrainingLists
from lmadapt_torch.tensors import take

_SCALES = [2 ** (step / 2) for step in range(-16, 5)]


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
