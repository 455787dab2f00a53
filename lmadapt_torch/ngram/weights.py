"""Mixture weights by EM."""

import torch
from torch import Tensor

TINY = 1e-30


def mixture_weights(probs: Tensor, active: Tensor, steps: int = 100) -> Tensor:
    """Weights [components] that maximise the likelihood of probs [components, tokens], by EM.

    A weight is its component's share of the tokens, over its share of the weight where it was
    active. One imagined token, shared equally, keeps every weight above zero.
    """
    weights = probs.new_full(probs.shape[:1], 1 / len(probs))
    probs = probs / probs.amax(0).clamp(min=TINY)
    for _ in range(steps):
        earned = weights * torch.mv(probs, (weights @ probs).clamp(min=TINY).reciprocal())
        offered = torch.mv(active, (weights @ active).reciprocal())
        weights = (earned + 1 / len(probs)) / (offered + 1)
        weights = weights / weights.sum()
    return weights
