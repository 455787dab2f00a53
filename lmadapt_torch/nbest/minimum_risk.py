"""Minimum expected-error training of feature weights on N-best lists (Smith and Eisner 2006)."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.nbest.hypotheses import Hypotheses
from lmadapt_torch.tensors import from_host, to_host

_STEPS = 40
# The cost, in errors, of moving a weight by one spread of its feature, and a factor by e.
_WEIGHT_PRIOR = 0.5
_FACTOR_PRIOR = 1.0


FeatureValues = dict[str, Tensor]  # each [hypotheses], less that of the list's first


class Fit(NamedTuple):
    loss: float
    weights: dict[str, float]
    factors: list[float]  # for each adapter


def minimum_risk(
    lists: Hypotheses,
    errors: Tensor,
    features: Callable[[Tensor], FeatureValues],
    start: Mapping[str, float],
    n_adapters: int = 0,
) -> Fit:
    """Minimise sum over hypotheses of softmax(weights . features) * errors, by L-BFGS.

    `features` takes factors [1 + adapters], which are fitted too. Gaussian priors keep both near
    their start when the lists are few.
    """
    logs = torch.zeros(n_adapters, device=errors.device)  # of the adapters' factors
    errors = lists.relative(errors).float()

    def factors() -> Tensor:
        return torch.cat([logs.new_ones(1), logs.clamp(-8, 8).exp()])

    first = features(factors())
    origin = from_host([start.get(name, 0.0) for name in first], errors.device).float()
    scales = torch.stack(list(first.values())).abs().mean(1)
    steps = (scales > 1e-6) / scales.clamp(min=1e-6)  # a feature that never varies stays put
    deltas = torch.zeros_like(origin)
    optimiser = torch.optim.LBFGS(
        [deltas.requires_grad_(), logs.requires_grad_()],
        max_iter=_STEPS,
        line_search_fn="strong_wolfe",
    )

    def loss() -> Tensor:
        totals = torch.stack(list(features(factors()).values()), 1) @ (origin + deltas * steps)
        risk = (lists.log_posteriors(totals).exp() * errors).sum()
        return risk + _WEIGHT_PRIOR * deltas.square().sum() + _FACTOR_PRIOR * logs.square().sum()

    def with_gradient() -> Tensor:
        optimiser.zero_grad()
        value = loss()
        torch.autograd.backward(value)
        return value.detach()

    optimiser.step(with_gradient)
    with torch.no_grad():
        weights = dict(zip(first, to_host(origin + deltas * steps).tolist(), strict=True))
        return Fit(float(loss()), weights, to_host(factors()[1:]).tolist())
