"""On-line interpolation weights, which follow the text so far."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from lmadapt_torch.adapt.mixers.mixer import Mixer, MixerHistory, Samples, normalised
from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.distributed import ProcessGroup
from lmadapt_torch.ngram import mean_loss

_INERTIAS = (4.0, 16.0, 64.0, 256.0, 1024.0)


@dataclass(frozen=True)
class OnlineMixer(Mixer):
    """One EM step from the prior over the earlier tokens, with a pseudo-count of `inertia`."""

    inertia: float

    uses_history: ClassVar[bool] = True

    def token_scores(self, proposal: Proposal) -> Tensor:
        """Each component's responsibility for each token, and then its prior weight there."""
        return torch.cat([super().token_scores(proposal), super().weights(proposal, None)])

    def weights(self, proposal: Proposal, history: MixerHistory | None) -> Tensor:
        weights = self.prior[:, None] * proposal.active
        if history is not None:
            responsibilities, expected = (
                history.total + self.inertia * self.prior.repeat(2)[:, None]
            ).chunk(2)
            weights *= responsibilities / expected
        return normalised(weights)


def fit_online_mixer(prior: Tensor, samples: Samples, group: ProcessGroup) -> OnlineMixer:
    candidates = [OnlineMixer(prior, inertia) for inertia in _INERTIAS]
    history = samples.history(candidates[0])

    def loss(mixer: OnlineMixer) -> float:
        probs = (mixer.weights(samples.proposal, history) * samples.proposal.probs).sum(0)
        return float(mean_loss(probs[samples.usable], group))

    return min(candidates, key=loss)
