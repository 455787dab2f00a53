"""From a text to weights, with the priors or the passes chosen on development text."""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.maxent.features import Features
from lmadapt_torch.maxent.gradient import Prior, adagrad, lbfgs, minibatches
from lmadapt_torch.maxent.problem import Problem, TopicText
from lmadapt_torch.maxent.scaling import (
    discounted_targets,
    informative,
    iterative_scaling,
    rough_weights,
)
from lmadapt_torch.maxent.settings import MaxentSettings
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import sum_by, take

_PASSES = {"lbfgs": 40, "minibatch": 6, "gis": 100}
_FIRST_PRIOR = Prior(0.3, 0.2)
_PRIOR_STEP, _MOST_STEPS = 1.7, 4
_PATIENCE = 5  # passes of iterative scaling without a gain on the development text
_LARGEST_WEIGHT = 40.0

Judge = Callable[[Tensor], float]  # the development text's loss, for weights [features]


def fit_maxent(
    features: Features, text: TopicText, dev: TopicText | None, settings: MaxentSettings
) -> tuple[Tensor, MaxentSettings]:
    """Weights [features], and the settings with whatever was tuned filled in."""
    held_out = None if dev is None else Problem.of(features, dev, known_only=True)
    judge = None if held_out is None else lambda weights: held_out.loss(take(weights, held_out.ids))
    if settings.trainer == "gis":
        return _by_scaling(features, Problem.of(features, text), judge, settings)
    train, weights = (_lbfgs if settings.trainer == "lbfgs" else _minibatch)(
        features, text, settings
    )
    given = settings.model_dump(include=set(Prior._fields), exclude_none=True)
    prior, passes = _FIRST_PRIOR._replace(**given), settings.passes or _PASSES[settings.trainer]
    weights = _checked(train(weights, prior, passes), settings)
    if judge is not None:
        best = judge(weights)
        for name in (name for name in reversed(Prior._fields) if name not in given):
            for factor in (_PRIOR_STEP, 1 / _PRIOR_STEP):
                before = best
                for _ in range(_MOST_STEPS):
                    other = prior._replace(**{name: getattr(prior, name) * factor})
                    tried = train(weights, other, math.ceil(passes / 4))
                    if not (loss := judge(tried)) < best:
                        break
                    best, prior, weights = loss, other, tried
                if best < before:
                    break
    return _checked(weights, settings), settings.model_copy(update=prior._asdict())


Trainer = Callable[[Tensor, Prior, int], Tensor]  # from weights, for some passes, to weights


def _lbfgs(features: Features, text: TopicText, settings: MaxentSettings) -> tuple[Trainer, Tensor]:
    problem = Problem.of(features, text)
    whole, start, free = _own_start(features, problem, settings)

    def train(weights: Tensor, prior: Prior, passes: int) -> Tensor:
        return whole(
            lbfgs(problem, problem.counts, take(weights, problem.ids), free, prior, passes)
        )

    return train, whole(rough_weights(problem, start, free))


def _minibatch(
    features: Features, text: TopicText, settings: MaxentSettings
) -> tuple[Trainer, Tensor]:
    counts, chances = torch.zeros((2, sum(features.sizes)), device=text.topics.device)
    for batch in minibatches(features, text, settings.batch_size, 0):
        counts.scatter_add_(0, batch.ids, batch.counts)
        chances.scatter_add_(0, batch.ids, batch.chances)
    start, free = _start(features, counts, settings)

    def train(weights: Tensor, prior: Prior, passes: int) -> Tensor:
        return adagrad(
            features,
            text,
            chances,
            weights,
            free,
            prior,
            passes,
            settings.batch_size,
            settings.rate,
        )

    return train, start


def _by_scaling(
    features: Features, problem: Problem, judge: Judge | None, settings: MaxentSettings
) -> tuple[Tensor, MaxentSettings]:
    """Discounted targets may conflict, and then some weights drift, so dev says when to stop."""
    whole, start, free = _own_start(features, problem, settings)
    steps = iterative_scaling(
        problem, discounted_targets(problem), start, free & informative(problem)
    )
    passes, best, kept, weights = settings.passes or _PASSES["gis"], math.inf, 0, start
    for number, own in enumerate(progress(islice(steps, passes), "iterative scaling", passes), 1):
        loss = -number if judge is None or settings.passes else judge(whole(own))
        if loss < best:
            best, kept, weights = loss, number, own
        elif number >= kept + _PATIENCE:
            break
    return _checked(whole(weights), settings), settings.model_copy(update={"passes": kept})


def _own_start(
    features: Features, problem: Problem, settings: MaxentSettings
) -> tuple[Callable[[Tensor], Tensor], Tensor, Tensor]:
    """What spreads values [own features] over all features, and `_start` for the problem's own."""
    whole = partial(sum_by, problem.ids, size=sum(features.sizes))
    start, free = _start(features, whole(problem.counts), settings)
    return whole, take(start, problem.ids), take(free, problem.ids)


def _start(features: Features, counts: Tensor, settings: MaxentSettings) -> tuple[Tensor, Tensor]:
    """Weights [features] that give the unigram frequencies, and which are not cut off."""
    unigrams, *longer, topical = features.split(counts)
    least = [*settings.min_counts, *(settings.min_counts[-1:] or [1]) * len(longer)]
    free = [
        unigrams >= 0,
        *(part >= n for part, n in zip(longer, least, strict=False)),
        topical > 0,
    ]
    weights, logs = torch.zeros_like(counts), (unigrams + 0.5).log()
    weights[: len(logs)] = logs - logs.mean()
    return weights, torch.cat(free)


def _checked(weights: Tensor, settings: MaxentSettings) -> Tensor:
    if not (largest := float(weights.abs().max())) <= _LARGEST_WEIGHT:
        cause = {
            "lbfgs": "The prior is too weak: raise maxent.l2",
            "minibatch": "The steps are too long: lower maxent.rate",
            "gis": "The discounted targets conflict: lower maxent.passes",
        }[settings.trainer]
        raise LmadaptError(f"max-ent training diverged, to a weight of {largest:.3g}. {cause}.")
    return weights
