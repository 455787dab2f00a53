"""From a text to weights, with the priors or the passes chosen on dev text."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import ProcessGroup, Shards
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.maxent.expectations import FeatureBatch, TopicText
from lmadapt_torch.maxent.features import Features
from lmadapt_torch.maxent.gis import discounted_targets, informative, initial_weights, scaling_step
from lmadapt_torch.maxent.gradient import Describe, Prior, adagrad, lbfgs, minibatches
from lmadapt_torch.maxent.objective import Objective
from lmadapt_torch.maxent.settings import MaxentSettings
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.tensors import take

_PASSES = {"lbfgs": 40, "minibatch": 6, "gis": 100}
_FIRST_PRIOR = Prior(0.3, 0.2)
_PRIOR_STEP, _MAX_PRIOR_STEPS = 1.7, 4
_PATIENCE = 5  # passes of iterative scaling without a gain on the dev text
_MAX_WEIGHT = 40.0

Trainer = Callable[[Tensor, Prior, int, Monitor], Tensor]  # initial weights, passes


@dataclass(frozen=True)
class _Validator:
    dev: FeatureBatch | None
    group: ProcessGroup

    def loss(self, weights: Tensor) -> float:
        assert self.dev is not None
        return self.group.broadcast(self.dev.loss(take(weights, self.dev.ids)))

    def describe(self, weights: Tensor) -> Metrics:
        if self.dev is None:
            return {"weights": weights}
        loss = self.loss(weights) / max(1, float(self.dev.context_counts[0]))
        return {"weights": weights, "dev_perplexity": math.exp(min(loss, 80))}


def fit_maxent(
    features: Features,
    text: Shards[TopicText],
    dev: TopicText | None,
    settings: MaxentSettings,
    monitor: Monitor = NO_MONITOR,
) -> tuple[Tensor, MaxentSettings]:
    """Weights [features], and the settings with whatever was tuned filled in."""
    validator = _Validator(
        None if dev is None else FeatureBatch.of(features, dev, known_only=True), text.group
    )
    if settings.trainer == "gis":
        return _by_scaling(Objective.of(features, text), validator, settings, monitor)
    make = _lbfgs if settings.trainer == "lbfgs" else _minibatch
    trainer, weights = make(features, text, settings, validator.describe)

    def train(start: Tensor, prior: Prior, passes: int) -> Tensor:
        return monitor.checkpointed("prior", partial(trainer, start, prior, passes))

    given = settings.model_dump(include=set(Prior._fields), exclude_none=True)
    prior, passes = _FIRST_PRIOR._replace(**given), settings.passes or _PASSES[settings.trainer]
    weights = _checked(train(weights, prior, passes), settings)
    if dev is not None:
        best = validator.loss(weights)
        for name in (name for name in reversed(Prior._fields) if name not in given):
            for factor in (_PRIOR_STEP, 1 / _PRIOR_STEP):
                before = best
                for _ in range(_MAX_PRIOR_STEPS):
                    other = prior._replace(**{name: getattr(prior, name) * factor})
                    tried = train(weights, other, math.ceil(passes / 4))
                    if not (loss := validator.loss(tried)) < best:
                        break
                    best, prior, weights = loss, other, tried
                if best < before:
                    break
    return _checked(weights, settings), settings.model_copy(update=prior._asdict())


def _lbfgs(
    features: Features, text: Shards[TopicText], settings: MaxentSettings, describe: Describe
) -> tuple[Trainer, Tensor]:
    objective = Objective.of(features, text)
    start, trainable = _start(features, objective.counts, settings)

    def train(weights: Tensor, prior: Prior, passes: int, monitor: Monitor) -> Tensor:
        return lbfgs(
            objective, objective.counts, weights, trainable, prior, passes, describe, monitor
        )

    return train, initial_weights(objective, start, trainable)


def _minibatch(
    features: Features, text: Shards[TopicText], settings: MaxentSettings, describe: Describe
) -> tuple[Trainer, Tensor]:
    sums = torch.zeros((2, sum(features.sizes)), device=text.device)
    batches = partial(minibatches, features, text, settings.batch_size)
    for batch in batches(0):
        sums.index_add_(1, batch.ids, torch.stack([batch.counts, batch.context_counts]))
    counts, context_counts = text.group.all_reduce(sums)
    start, trainable = _start(features, counts, settings)

    def train(weights: Tensor, prior: Prior, passes: int, monitor: Monitor) -> Tensor:
        return adagrad(
            batches,
            text.group,
            context_counts,
            weights,
            trainable,
            prior,
            passes,
            settings.rate,
            describe,
            monitor,
        )

    return train, start


def _by_scaling(
    objective: Objective, validator: _Validator, settings: MaxentSettings, monitor: Monitor
) -> tuple[Tensor, MaxentSettings]:
    """GIS with early stopping on dev, as conflicting targets make weights diverge."""
    start, trainable = _start(objective.features, objective.counts, settings)
    targets, trainable = discounted_targets(objective), trainable & informative(objective)
    loop = TrainLoop(
        monitor, "gis", settings.passes or _PASSES["gis"], tokens := objective.n_tokens
    )
    weights, best, best_loss, best_pass = loop.resume((start, start, math.inf, 0))

    def metrics(weights: Tensor, fit: Tensor) -> Metrics:
        return {"objective": fit / tokens, **validator.describe(weights)}

    for number in loop:
        weights, fit = scaling_step(objective, targets, weights, trainable)
        loop.log(partial(metrics, weights, fit))
        loss = -number if validator.dev is None or settings.passes else validator.loss(weights)
        if loss < best_loss:
            best, best_loss, best_pass = weights, loss, number + 1
        elif number + 1 >= best_pass + _PATIENCE:
            break
        loop.checkpoint((weights, best, best_loss, best_pass))
    return _checked(best, settings), settings.model_copy(update={"passes": best_pass})


def _start(features: Features, counts: Tensor, settings: MaxentSettings) -> tuple[Tensor, Tensor]:
    """Initial weights [features], of the unigram frequencies; and which are trainable."""
    unigrams, *longer, topical = features.split(counts)
    least = [*settings.min_counts, *(settings.min_counts[-1:] or [1]) * len(longer)]
    trainable = [
        unigrams >= 0,
        *(part >= n for part, n in zip(longer, least, strict=False)),
        topical > 0,
    ]
    weights, logs = torch.zeros_like(counts), (unigrams + 0.5).log()
    weights[: len(logs)] = logs - logs.mean()
    return weights, torch.cat(trainable)


def _checked(weights: Tensor, settings: MaxentSettings) -> Tensor:
    if not (largest := float(weights.abs().max())) <= _MAX_WEIGHT:
        cause = {
            "lbfgs": "The prior is too weak: raise maxent.l2",
            "minibatch": "The steps are too long: lower maxent.rate",
            "gis": "The discounted targets conflict: lower maxent.passes",
        }[settings.trainer]
        raise LmadaptError(f"max-ent training diverged, to a weight of {largest:.3g}. {cause}.")
    return weights
