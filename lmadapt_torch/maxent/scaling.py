"""Generalised iterative scaling, towards counts that Good-Turing has discounted."""

from collections.abc import Iterator

import torch
from torch import Tensor

from lmadapt_torch.maxent.problem import Problem
from lmadapt_torch.ngram.discounts import good_turing_ratios, kept_counts
from lmadapt_torch.tensors import take
from lmadapt_torch.text import START

_IMAGINED = 0.3  # counts


def iterative_scaling(
    problem: Problem, targets: Tensor, start: Tensor, free: Tensor
) -> Iterator[Tensor]:
    """Weights [own features] after each pass. A token has at most `most` features."""
    most = len(problem.orders) + bool(len(problem.split(targets)[-1]))
    weights, free = start, free & (targets > 0)
    while True:
        steps = (targets / problem.expectations(weights)[1]).log_().div_(most)
        yield (weights := weights + steps.masked_fill_(~free, 0))


def discounted_targets(problem: Problem) -> Tensor:
    """[own features]. The unigrams must add up to the tokens, so unseen ones take what is freed."""
    counts = problem.split(problem.counts.long())
    targets = [kept_counts(part, good_turing_ratios(part)) for part in counts]
    unseen = (counts[0] == 0).float()
    unseen[START] = 0
    freed = (counts[0] - targets[0]).sum().clamp(min=0.5)  # a target of 0 could never be met
    targets[0] += unseen * (freed / unseen.sum().clamp(min=1))
    targets[0] *= counts[0].sum() / targets[0].sum()
    return torch.cat(targets)


def informative(problem: Problem) -> Tensor:
    """False [own features] for an n-gram whose context occurs wherever the context's suffix does.

    On this text it is the same feature as its own suffix, so no model could meet both targets.
    """
    *chances, topical = problem.split(problem.chances)
    parts = [torch.ones_like(chances[0], dtype=torch.bool)]
    for order, own, shorter in zip(problem.orders[1:], chances[1:], chances, strict=False):
        parts.append(own < take(shorter, order.suffixes))
    return torch.cat([*parts, torch.ones_like(topical, dtype=torch.bool)])


def rough_weights(problem: Problem, start: Tensor, free: Tensor) -> Tensor:
    """A start for L-BFGS: one whole, smoothed step of scaling for each order in turn.

    From zero, it would throw a rare n-gram of common words far past its optimum.
    """
    weights = start.clone()
    for row in range(1, len(problem.orders)):
        ratios = (problem.counts + _IMAGINED) / (problem.expectations(weights)[1] + _IMAGINED)
        problem.split(weights)[row].add_(problem.split(ratios.log_().mul_(free))[row])
    return weights
