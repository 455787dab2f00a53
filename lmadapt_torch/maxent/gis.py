"""Generalised iterative scaling (Darroch and Ratcliff 1972), towards Good-Turing counts."""

import torch
from torch import Tensor

from lmadapt_torch.maxent.objective import Objective
from lmadapt_torch.ngram import discounted_counts, good_turing_ratios
from lmadapt_torch.tensors import take
from lmadapt_torch.text import START

_PSEUDO_COUNT = 0.3  # counts


def scaling_step(
    objective: Objective, targets: Tensor, weights: Tensor, trainable: Tensor
) -> tuple[Tensor, Tensor]:
    """The next weights [features], and the loss of the current ones.

    lambda += log(target / expected) / the most features that a token can have
    """
    max_active = objective.features.index.order + bool(objective.features.sizes[-1])
    total, expected = objective.expectations(weights)
    steps = (
        (targets / expected).log_().div_(max_active).masked_fill_(~trainable | (targets <= 0), 0)
    )
    return weights + steps, objective.loss(weights, total, targets)


def discounted_targets(objective: Objective) -> Tensor:
    """[features]. Unseen unigrams get the discounted mass, so that the total stays."""
    counts = objective.features.split(objective.counts.long())
    targets = [discounted_counts(part, good_turing_ratios(part)) for part in counts]
    unseen = (counts[0] == 0).float()
    unseen[START] = 0
    unseen_mass = (counts[0] - targets[0]).sum().clamp(min=0.5)  # a target of 0 could never be met
    targets[0] += unseen * (unseen_mass / unseen.sum().clamp(min=1))
    targets[0] *= counts[0].sum() / targets[0].sum()
    return torch.cat(targets)


def informative(objective: Objective) -> Tensor:
    """False [features] for an n-gram whose context occurs wherever the context's suffix does.

    On this text it is the same feature as its own suffix, so no model could meet both targets.
    """
    *context_counts, topical = objective.features.split(objective.context_counts)
    parts = [torch.ones_like(context_counts[0], dtype=torch.bool)]
    for row, suffixes in enumerate(objective.features.index.suffixes, 1):
        parts.append(context_counts[row] < take(context_counts[row - 1], suffixes))
    return torch.cat([*parts, torch.ones_like(topical, dtype=torch.bool)])


def initial_weights(objective: Objective, start: Tensor, trainable: Tensor) -> Tensor:
    """A start for L-BFGS: one full, smoothed scaling step for each order in turn.

    From zero, L-BFGS would overshoot the weight of a rare n-gram of common words.
    """
    weights, split = start.clone(), objective.features.split
    for row in range(1, objective.features.index.order):
        ratios = (objective.counts + _PSEUDO_COUNT) / (
            objective.expectations(weights)[1] + _PSEUDO_COUNT
        )
        split(weights)[row].add_(split(ratios.log_().mul_(trainable))[row])
    return weights
