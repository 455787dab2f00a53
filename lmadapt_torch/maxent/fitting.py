"""From a text to weights, with the priors or the passes chosen on dev text."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, cast

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from lmadapt_torch.distributed import Shards, Tables, Workspace
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.maxent.adagrad import adagrad, minibatches
from lmadapt_torch.maxent.features import Features
from lmadapt_torch.maxent.gis import discounted_targets, informative, initial_weights, scaling_step
from lmadapt_torch.maxent.lbfgs import lbfgs
from lmadapt_torch.maxent.objective import Describe, FeatureBatches, Objective, Prior
from lmadapt_torch.maxent.tokens import TopicText, TrainingTokens, within_memory
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import take

_PASSES = {"lbfgs": 40, "minibatch": 6, "gis": 100}
_FIRST_PRIOR = Prior(l1=0.3, l2=0.2)
_PRIOR_STEP = 1.7
_MAX_PRIOR_STEPS = 4
_TRIAL_SHARE = 0.25  # of the passes, for a trial that goes on from the best weights so far
_PATIENCE = 5  # passes of iterative scaling without a gain on the dev text
_MAX_WEIGHT = 40.0

Trainer = Callable[[Tensor, Prior, int, Monitor], Tensor]  # initial weights, passes


class MaxentSettings(Settings):
    min_counts: tuple[PositiveInt, ...] = ()  # of a feature, by order from 2; the last one repeats
    topic_words: int = Field(default=1000, ge=0)  # the most for each topic
    topic_threshold: float = Field(default=3, ge=0)  # on f_t(w) log(f_t(w) / f(w))
    min_cosine: float = Field(default=0.05, ge=0)  # below it, a text has the null topic

    trainer: Literal["lbfgs", "minibatch", "gis"] = "lbfgs"
    passes: int | None = Field(default=None, ge=1)  # by default, the trainer's own
    l1: float | None = Field(default=None, ge=0)  # by default, tuned
    l2: float | None = Field(default=None, ge=0)
    batch_size: int = Field(default=1 << 17, ge=1)  # minibatch; in tokens
    rate: float = Field(default=2, gt=0)  # minibatch


@dataclass(frozen=True)
class _Validator:
    dev: FeatureBatches | None
    n_tokens: int = 0

    @staticmethod
    def of(features: Features, dev: TopicText | None) -> "_Validator":
        if dev is None:
            return _Validator(None)
        tokens = TrainingTokens.of(features.index, dev, known_only=True)
        chunks = within_memory(tokens, features.index, features.workspace)
        return _Validator(FeatureBatches.of(features, chunks), len(tokens.topics))

    def loss(self, weights: Tensor) -> float:
        assert self.dev is not None
        total = self.dev.total(chunk.loss(take(weights, chunk.ids)) for chunk in self.dev)
        return self.dev.features.workspace.group.broadcast(float(total))

    def describe(self, weights: Tensor) -> Metrics:
        if self.dev is None:
            return {"weights": weights}
        loss = self.loss(weights) / max(1, self.n_tokens)
        return {"weights": weights, "dev_perplexity": math.exp(min(loss, 80))}


def fit_maxent(
    features: Features,
    text: Shards[TopicText],
    dev: TopicText | None,
    settings: MaxentSettings,
    monitor: Monitor = NO_MONITOR,
) -> tuple[Tensor, MaxentSettings]:
    """Weights [features], and the settings with whatever was tuned filled in."""
    validator = _Validator.of(features, dev)
    if settings.trainer == "gis":
        return _by_scaling(Objective.of(features, text), validator, settings, monitor)
    make = _lbfgs if settings.trainer == "lbfgs" else _minibatch
    trainer, weights = make(features, text, settings, validator.describe)

    def train(start: Tensor, prior: Prior, passes: int) -> Tensor:
        saved = monitor.checkpointed(
            "prior", lambda stage: Tables(trainer(start, prior, passes, stage))
        )
        return cast(Tensor, saved.tree)

    given = settings.model_dump(include=set(Prior._fields), exclude_none=True)
    prior = _FIRST_PRIOR._replace(**given)
    passes = settings.passes or _PASSES[settings.trainer]
    weights = _checked(train(weights, prior, passes), settings, features.workspace)
    if dev is not None:
        # A coordinate search: each free penalty goes up while that helps, or else down.
        best = validator.loss(weights)
        for name in [name for name in ("l2", "l1") if name not in given]:
            for factor in (_PRIOR_STEP, 1 / _PRIOR_STEP):
                before = best
                for _ in range(_MAX_PRIOR_STEPS):
                    other = prior._replace(**{name: getattr(prior, name) * factor})
                    tried = train(weights, other, math.ceil(passes * _TRIAL_SHARE))
                    if not (loss := validator.loss(tried)) < best:
                        break
                    best = loss
                    prior = other
                    weights = tried
                if best < before:
                    break
    tuned = settings.model_copy(update=prior._asdict())
    return _checked(weights, settings, features.workspace), tuned


def _lbfgs(
    features: Features, text: Shards[TopicText], settings: MaxentSettings, describe: Describe
) -> tuple[Trainer, Tensor]:
    objective = Objective.of(features, text)
    start, trainable = _start(features, objective.counts, settings)

    def train(weights: Tensor, prior: Prior, passes: int, monitor: Monitor) -> Tensor:
        return lbfgs(
            objective,
            targets=objective.counts,
            start=weights,
            trainable=trainable,
            prior=prior,
            max_passes=passes,
            describe=describe,
            monitor=monitor,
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
            group=text.group,
            context_counts=context_counts,
            start=weights.to(text.device),
            trainable=trainable.to(text.device),
            prior=prior,
            passes=passes,
            rate=settings.rate,
            describe=describe,
            monitor=monitor,
        )

    return train, start


def _by_scaling(
    objective: Objective, validator: _Validator, settings: MaxentSettings, monitor: Monitor
) -> tuple[Tensor, MaxentSettings]:
    """GIS with early stopping on dev, as conflicting targets make weights diverge."""
    start, trainable = _start(objective.features, objective.counts, settings)
    targets = discounted_targets(objective)
    space = objective.workspace
    trainable = space.map(torch.logical_and, trainable, informative(objective))
    tokens = objective.n_tokens
    loop = TrainLoop(monitor, "gis", settings.passes or _PASSES["gis"], tokens)
    weights, best, best_loss, best_pass = loop.resume(Tables((start, start, math.inf, 0))).tree

    def metrics(weights: Tensor, fit: Tensor) -> Metrics:
        return {"objective": fit / tokens, **validator.describe(weights)}

    for number in loop:
        weights, fit = scaling_step(objective, targets, weights, trainable)
        loop.log(partial(metrics, weights, fit))
        stops_early = validator.dev is not None and not settings.passes
        loss = validator.loss(weights) if stops_early else -number  # or the last pass is the best
        if loss < best_loss:
            best = weights
            best_loss = loss
            best_pass = number + 1
        elif number + 1 >= best_pass + _PATIENCE:
            break
        loop.checkpoint(Tables((weights, best, best_loss, best_pass)))
    return _checked(best, settings, space), settings.model_copy(update={"passes": best_pass})


def _start(features: Features, counts: Tensor, settings: MaxentSettings) -> tuple[Tensor, Tensor]:
    """Initial weights [features], of the unigram frequencies; and which are trainable."""
    order = features.index.order
    cut_offs = [*settings.min_counts, *(settings.min_counts[-1:] or [1]) * order][: order - 1]
    least = [0, *cut_offs, 1]  # counts: of the unigrams, of each higher order, of the topic words
    logs = (features.read(counts, 0) + 0.5).log()
    logs -= logs.mean()

    def start(row: int, part: slice) -> Tensor:
        return logs.new_zeros(part.stop - part.start) if row else logs[part]

    def is_trainable(row: int, part: slice) -> Tensor:
        return features.read(counts, row, part) >= least[row]

    return features.map(start), features.map(is_trainable)


def _checked(weights: Tensor, settings: MaxentSettings, space: Workspace) -> Tensor:
    if not (largest := space.largest(torch.abs, weights)) <= _MAX_WEIGHT:
        cause = {
            "lbfgs": "The prior is too weak: raise maxent.l2",
            "minibatch": "The steps are too long: lower maxent.rate",
            "gis": "The discounted targets conflict: lower maxent.passes",
        }[settings.trainer]
        raise LmadaptError(f"max-ent training diverged, to a weight of {largest:.3g}. {cause}.")
    return weights
