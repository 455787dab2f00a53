"""Mixers turn what is known at a position into weights. The plainest is fitted by EM."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.adapt.track import Record
from lmadapt_torch.tensors import TensorTree

TINY = 1e-30


@dataclass(frozen=True)
class Mixer(TensorTree):
    """The same weights everywhere, shared out among the active components."""

    prior: Tensor  # [components] summing to 1

    follows: ClassVar[bool] = False  # whether `weights` reads the record of the text so far

    def weights(self, proposal: Proposal, record: Record | None) -> Tensor:
        """[components, positions], summing to 1 at each position."""
        return normalised(self.prior[:, None] * proposal.active)

    def track(self, proposal: Proposal) -> Tensor:
        """What a record sums: each component's share of each token, under the prior weights."""
        return normalised(self.prior[:, None] * proposal.probs)


def normalised(weights: Tensor) -> Tensor:
    """Weights [components, positions], in place, with each position's summing to 1."""
    return weights.div_(weights.sum(0).clamp_(min=TINY))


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
