"""From the evidence on each candidate to the odds that it mends errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.correction.features import Features
from lmadapt_torch.correction.network import Network
from lmadapt_torch.errors import LmadaptError


class Evidence(NamedTuple):
    """Each tensor is [candidates]. `CorrectionWeights` explains the last two."""

    features: Features
    doubt: Tensor
    model_gain: Tensor

    def inputs(self, names: Sequence[str]) -> Tensor:
        """[candidates, features]"""
        if unknown := set(names) - self.features.keys():
            raise LmadaptError(f"the weights are for a feature '{min(unknown)}', which is unknown.")
        return torch.stack([self.features[name] for name in names], 1)

    @property
    def extras(self) -> Tensor:
        """[candidates, 2]"""
        return torch.stack([self.doubt, self.model_gain], 1)


@dataclass(frozen=True)
class Judge:
    network: Network
    strength: float = 1  # it multiplies the odds

    def log_odds(self, evidence: Evidence) -> Tensor:
        """[candidates]"""
        inputs = evidence.inputs(self.network.features)
        return self.network.log_odds(inputs, evidence.extras) + math.log(self.strength)
