"""Fixed weights that cannot do much worse than the background, for when tuning fails."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.adapt.mixers.history import MixerHistory
from lmadapt_torch.adapt.mixers.mixer import Mixer, normalised
from lmadapt_torch.adapt.queries import Proposal


@dataclass(frozen=True)
class FallbackMixer(Mixer):
    """The static model has 1 - `share`, so perplexity is at most the static one over that."""

    order: int  # the background has the first so many components
    share: float  # split equally among the adapters' active components

    def weights(self, proposal: Proposal, history: MixerHistory | None) -> Tensor:
        adapters = normalised(proposal.active[self.order :].clone()) * self.share
        return normalised(
            torch.cat([longest_context(proposal, self.order) * (1 - self.share), adapters])
        )


def longest_context(proposal: Proposal, order: int) -> Tensor:
    """One-hot [order, positions]: the background's component that is the static model."""
    active = proposal.active[:order]
    return active * (1 - pad(active[1:], (0, 0, 0, 1)))
