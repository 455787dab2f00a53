"""The gating network of a mixture of experts: from a position's features to its weights."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from lmadapt_torch.adapt.mixers.mixer import Mixer, MixerHistory, normalised
from lmadapt_torch.adapt.queries import Proposal

MAX_LOGIT = 12.0  # no component is ever shut out


@dataclass(frozen=True)
class Gate(Mixer):
    """The prior times exp(output) of a network with one hidden layer."""

    lowest: Tensor  # [inputs] inputs are kept to the range seen in tuning
    highest: Tensor  # [inputs]
    hidden_weight: Tensor  # [hidden, inputs]
    hidden_bias: Tensor  # [hidden]
    output_weight: Tensor  # [components, hidden]
    output_bias: Tensor  # [components]

    uses_history: ClassVar[bool] = True

    def weights(self, proposal: Proposal, history: MixerHistory | None) -> Tensor:
        inputs = gate_inputs(proposal, history).clamp_(self.lowest[:, None], self.highest[:, None])
        return normalised(self.raw_weights(inputs) * proposal.active)

    def raw_weights(self, inputs: Tensor) -> Tensor:
        """The outputs [components, positions], for inputs [inputs, positions].

        They are not yet masked or normalised.
        """
        hidden = torch.addmm(self.hidden_bias[:, None], self.hidden_weight, inputs).relu_()
        logits = torch.addmm(self.output_bias[:, None], self.output_weight, hidden)
        return self.prior[:, None] * logits.clamp(-MAX_LOGIT, MAX_LOGIT).exp()


def gate_inputs(proposal: Proposal, history: MixerHistory | None) -> Tensor:
    """The gate's features, [inputs, positions]."""
    inputs = [proposal.features, proposal.active]
    if history is not None:
        inputs += [history.last, history.total / (history.total.sum(0) + 8)]
    return torch.cat(inputs)
