"""The network that judges a candidate. Like the gate's, it has one hidden layer.

Its output is the log odds that a change mends errors, against that it makes some.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.tensors import TensorTree

# The term's prior is added outside the network too. So it goes on falling for a list that is far
# longer than any that the network has seen.
PRIOR = "new_share"
PRIOR_WEIGHT = 0.5


@dataclass(frozen=True)
class Network(TensorTree):
    features: tuple[str, ...]
    lowest: Tensor  # [features] inputs are kept to the range seen in fitting
    highest: Tensor  # [features]
    means: Tensor  # [features]
    deviations: Tensor  # [features]
    hidden_weight: Tensor  # [hidden, features]
    hidden_bias: Tensor  # [hidden]
    output_weight: Tensor  # [hidden]
    output_bias: Tensor  # []
    extra_weights: Tensor  # [2] for `Evidence.extras`, which pass by the hidden layer

    def log_odds(self, inputs: Tensor, extras: Tensor) -> Tensor:
        """The log odds [candidates].

        The inputs are [candidates, features], and the extras [candidates, 2].
        """
        return self.output(self.standardised(inputs), extras) + self.prior(inputs)

    def standardised(self, inputs: Tensor) -> Tensor:
        return (inputs.clamp(self.lowest, self.highest) - self.means) / self.deviations

    def output(self, standardised: Tensor, extras: Tensor) -> Tensor:
        hidden = torch.addmm(self.hidden_bias, standardised, self.hidden_weight.T).relu()
        return hidden @ self.output_weight + extras @ self.extra_weights + self.output_bias

    def prior(self, inputs: Tensor) -> Tensor:
        column = self.features.index(PRIOR)
        return PRIOR_WEIGHT * (inputs[:, column] - self.means[column])
