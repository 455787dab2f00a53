"""Mixture weights by EM."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lmadapt_torch.distributed import ALONE, Team
from lmadapt_torch.monitor import Figures, Passes

TINY = 1e-30


def mixture_weights(
    probs: Tensor, active: Tensor, steps: int = 100, team: Team = ALONE, names: Sequence[str] = ()
) -> Tensor:
    """Weights [components] that maximise the likelihood of probs [components, tokens], by EM.

    A weight is its component's share of the tokens, over its share of the weight where it was
    active. One imagined token, shared equally, keeps every weight above zero.
    """
    weights = probs.new_full(probs.shape[:1], 1 / len(probs))
    scaled = probs / probs.amax(0).clamp(min=TINY)

    def figures() -> Figures:
        named = zip(names or range(1, len(probs) + 1), weights, strict=True)
        fit = fit_figures((weights @ probs) / (weights @ active), team)
        return {**fit, **{f"weights/{name}": weight for name, weight in named}}

    for _ in (passes := Passes("em", steps, probs.shape[1] * team.size)):
        earned = torch.mv(scaled, (weights @ scaled).clamp(min=TINY).reciprocal())
        offered = torch.mv(active, (weights @ active).reciprocal())
        earned, offered = team.sum(torch.stack([earned, offered]))
        weights = (weights * earned + 1 / len(probs)) / (offered + 1)
        weights = weights / weights.sum()
        passes.report(figures)
    return weights


def mean_loss(probs: Tensor, team: Team) -> Tensor:
    """The mean negative log of probs [tokens], over all ranks."""
    loss = -probs.clamp(min=TINY).log().sum(dtype=torch.float64)
    sums = team.sum(torch.stack([loss, torch.full_like(loss, len(probs))]))
    return sums[0] / sums[1].clamp(min=1)


def fit_figures(probs: Tensor, team: Team) -> Figures:
    """What to log of weights that are fitted on development text, given its probs [tokens]."""
    return {"objective": (loss := mean_loss(probs, team)), "dev_perplexity": loss.exp()}
