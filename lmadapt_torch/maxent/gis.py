"""Generalised iterative scaling (Darroch and Ratcliff 1972), towards Good-Turing counts."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.maxent.objective import Objective
from lmadapt_torch.ngram import counts_of_counts, discounted_counts, good_turing_ratios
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

    def step(old: Tensor, target: Tensor, found: Tensor, free: Tensor) -> Tensor:
        return (target / found).log_().div_(max_active).masked_fill_(~free | (target <= 0), 0) + old

    new = objective.workspace.map(step, weights, targets, expected, trainable)
    return new, objective.loss(weights, total, targets)


def discounted_targets(objective: Objective) -> Tensor:
    """The target counts [features].

    Unseen unigrams get the discounted mass, so that the total stays.
    """
    features = objective.features
    space = objective.workspace
    ratios = [
        good_turing_ratios(counts_of_counts(part, space))
        for part in features.split(objective.counts)
    ]

    def discounted(row: int, part: slice = slice(None)) -> Tensor:
        return discounted_counts(features.read(objective.counts, row, part).long(), ratios[row])

    counts = features.read(objective.counts, 0).long()
    unigrams = discounted(0)
    unseen = (counts == 0).float()
    unseen[START] = 0
    unseen_mass = (counts - unigrams).sum().clamp(min=0.5)  # a target of 0 could never be met
    unigrams += unseen * (unseen_mass / unseen.sum().clamp(min=1))
    unigrams *= counts.sum() / unigrams.sum()
    return features.map(lambda row, part: discounted(row, part) if row else unigrams[part])


def informative(objective: Objective) -> Tensor:
    """False [features] for an n-gram whose context occurs wherever the context's suffix does.

    On this text it is the same feature as its own suffix, so no model could meet both targets.
    """
    features = objective.features
    context_counts = objective.batches.vector(lambda chunk: chunk.context_counts)

    def differs(row: int, part: slice) -> Tensor:
        own = features.read(context_counts, row, part)
        if not 0 < row < features.index.order:
            return torch.ones_like(own, dtype=torch.bool)
        ids = torch.arange(part.start, part.stop, device=own.device)
        shorter = features.split(context_counts)[row - 1]
        return own < take(shorter, features.index.suffixes_of(row + 1, ids))

    return features.map(differs)


def initial_weights(objective: Objective, start: Tensor, trainable: Tensor) -> Tensor:
    """A start for L-BFGS: one full, smoothed scaling step for each order in turn.

    From zero, L-BFGS would overshoot the weight of a rare n-gram of common words.
    """
    features = objective.features
    weights = start

    def step(chosen: int, vectors: Sequence[Tensor], row: int, part: slice) -> Tensor:
        old, counts, expected, free = (features.read(each, row, part) for each in vectors)
        if row != chosen:
            return old
        return ((counts + _PSEUDO_COUNT) / (expected + _PSEUDO_COUNT)).log_().mul_(free).add_(old)

    for row in range(1, features.index.order):
        vectors = (weights, objective.counts, objective.expectations(weights)[1], trainable)
        weights = features.map(partial(step, row, vectors))
    return weights
