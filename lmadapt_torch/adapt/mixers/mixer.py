"""The interface of a mixer, and the plainest one: static interpolation weights, fitted by EM."""

from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from lmadapt_torch.adapt.mixers.history import MixerHistory
from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.ngram import TINY
from lmadapt_torch.tensors import TensorTree


@dataclass(frozen=True)
class Mixer(TensorTree):
    """Fixed weights, renormalised over the components that are active at each position."""

    prior: Tensor  # [components] summing to 1

    uses_history: ClassVar[bool] = False  # whether `weights` reads the history of the text so far

    def weights(self, proposal: Proposal, history: MixerHistory | None) -> Tensor:
        """The interpolation weights [components, positions], summing to 1 at each position."""
        return normalised(self.prior[:, None] * proposal.active)

    def token_scores(self, proposal: Proposal) -> Tensor:
        """Each component's responsibility for each token, under the prior.

        A `MixerHistory` sums these.
        """
        return normalised(self.prior[:, None] * proposal.probs)


def normalised(weights: Tensor) -> Tensor:
    """Weights [components, positions], in place, with each position's summing to 1."""
    return weights.div_(weights.sum(0).clamp_(min=TINY))
