"""Weights for the fewest errors, by minimising the errors expected under each list's softmax."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.nbest.hypotheses import Hypotheses
from lmadapt_torch.nbest.rescorer import Features, Rescorer
from lmadapt_torch.nbest.weights import RescoringWeights
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import from_host, to_host

_SCALES = (0.25, 1.0, 4.0)  # of the default posterior scale
_STEPS = 40
# The cost, in errors, of moving a weight by one spread of its feature, and a factor by e.
_WEIGHT_PRIOR, _FACTOR_PRIOR = 0.5, 1.0


class Fit(NamedTuple):
    loss: float
    weights: dict[str, float]
    factors: list[float]  # for each adapter


def tune_weights(rescorer: Rescorer, errors: Tensor) -> RescoringWeights:
    """For errors [hypotheses]. The static weights are tuned on their own, as a fair baseline."""
    lists, default, adapters = rescorer.lists, rescorer.default_weights(), rescorer.model.adapters
    static = minimum_risk(lists, errors, lambda _: rescorer.static_features, default.static).weights
    if not adapters:
        return RescoringWeights(static=static)
    start = static | {"gain": static["static"]}

    def at(scale: float) -> tuple[Fit, float]:
        shares = rescorer.shares(scale)
        return minimum_risk(
            lists,
            errors,
            lambda factors: rescorer.mixed_features(shares, factors),
            start,
            len(adapters),
        ), scale

    fits = [at(default.posterior_scale * scale) for scale in progress(_SCALES, "tuning")]
    best, scale = min(fits, key=lambda fit: fit[0].loss)
    mixer = dict(zip(adapters, best.factors, strict=True))
    weights = RescoringWeights(
        static=static, adapted=best.weights, mixer=mixer, posterior_scale=scale
    )
    if rescorer.settings.interpolation == "mixer":
        return weights
    features = rescorer.adapted_features(weights)
    adapted = minimum_risk(lists, errors, lambda _: features, start).weights
    return weights.model_copy(update={"adapted": adapted})


def minimum_risk(
    lists: Hypotheses,
    errors: Tensor,
    features: Callable[[Tensor], Features],
    start: Mapping[str, float],
    n_adapters: int = 0,
) -> Fit:
    """`features` takes factors [1 + adapters]. Priors keep all near its start, given few lists."""
    logs, errors = torch.zeros(n_adapters, device=errors.device), lists.relative(errors).float()

    def factors() -> Tensor:
        return torch.cat([logs.new_ones(1), logs.clamp(-8, 8).exp()])

    first = features(factors())
    origin = from_host([start.get(name, 0.0) for name in first], errors.device).float()
    spreads = torch.stack(list(first.values())).abs().mean(1)
    steps = (spreads > 1e-6) / spreads.clamp(min=1e-6)
    moves = torch.zeros_like(origin)
    optimiser = torch.optim.LBFGS(
        [moves.requires_grad_(), logs.requires_grad_()],
        max_iter=_STEPS,
        line_search_fn="strong_wolfe",
    )

    def loss() -> Tensor:
        totals = torch.stack(list(features(factors()).values()), 1) @ (origin + moves * steps)
        risk = (lists.log_posteriors(totals).exp() * errors).sum()
        return risk + _WEIGHT_PRIOR * moves.square().sum() + _FACTOR_PRIOR * logs.square().sum()

    def with_gradient() -> Tensor:
        optimiser.zero_grad()
        torch.autograd.backward(value := loss())
        return value.detach()

    optimiser.step(with_gradient)
    with torch.no_grad():
        weights = dict(zip(first, to_host(origin + moves * steps).tolist(), strict=True))
        return Fit(float(loss()), weights, to_host(factors()[1:]).tolist())
