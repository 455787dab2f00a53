"""The interface of a mixer, what it is given, and the mixers that need no training."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.distributed import ProcessGroup
from lmadapt_torch.ngram import TINY, mean_loss
from lmadapt_torch.tensors import TensorTree, take
from lmadapt_torch.text import Corpus

_INERTIAS = (4.0, 16.0, 64.0, 256.0, 1024.0)


@dataclass(frozen=True)
class MixerHistory:
    """Scores of the components over the tokens before each position; both [scores, positions]."""

    last: Tensor  # on the token just before
    total: Tensor  # summed over all of them

    def after(self, scores: Tensor) -> "MixerHistory":
        """The history just after the last position, given scores [scores, positions]."""
        return MixerHistory(scores[:, -1:], self.total[:, -1:] + scores[:, -1:])


def running_history(scores: Tensor, text: Corpus, start: MixerHistory | None) -> MixerHistory:
    """The history before each token, from scores [scores, tokens] and that before each document."""
    last = scores.roll(1, 1) * (text.positions > 0)
    sums = last.cumsum(1, dtype=torch.float64)
    total = (sums - take(sums, take(text.offsets, text.documents))).float()
    if start is None:
        return MixerHistory(last, total)
    return MixerHistory(last + start.last * (text.positions == 0), total + start.total)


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


@dataclass(frozen=True)
class Samples:
    """What the adapters propose on dev text, for a mixer to be fitted on."""

    proposal: Proposal
    # The tokens to learn from. One scored as <unk> is left out: the probability of <unk> is a
    # convention, and fitting to it would only favour the background.
    usable: Tensor  # [usable tokens]
    running: Corpus | None  # the text, under a protocol that lets a mixer follow it
    names: list[str]  # of the components

    def history(self, mixer: Mixer) -> MixerHistory | None:
        return (
            None
            if self.running is None
            else running_history(mixer.token_scores(self.proposal), self.running, None)
        )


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
