"""From the evidence on each candidate to the odds that it mends errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.correction.features import Features
from lmadapt_torch.correction.network import Network
from lmadapt_torch.correction.pooling import Pools
from lmadapt_torch.errors import LmadaptError

# Weights of version 1 may have these counts of the old words' repeats. They are told of none.
_REPEATS = (
    "old_in_text",
    *(f"old_with_{n}_{side}_in_text" for n in (1, 2) for side in ("before", "after")),
)


class Evidence(NamedTuple):
    """Each tensor is [candidates]. `CorrectionWeights` explains the last two."""

    features: Features
    pools: Pools
    homophone_log_odds: Tensor
    doubt: Tensor
    model_gain: Tensor

    def inputs(self, names: Sequence[str]) -> Tensor:
        """The networks' inputs, [candidates, features]."""
        features = dict.fromkeys(_REPEATS, torch.zeros_like(self.doubt)) | self.features
        if unknown := set(names) - features.keys():
            raise LmadaptError(f"the weights are for a feature '{min(unknown)}', which is unknown.")
        return torch.stack([features[name] for name in names], 1)

    @property
    def extras(self) -> Tensor:
        """The recogniser's doubt and the model's gain, [candidates, 2]."""
        return torch.stack([self.doubt, self.model_gain], 1)


@dataclass(frozen=True)
class Judge:
    """The first network judges each candidate alone, and the second in the light of the others."""

    first: Network
    second: Network  # its features are those of the first, and then the `POOLED` ones
    prior: float = 1  # it multiplies the odds

    def log_odds(self, evidence: Evidence) -> Tensor:
        """The log odds [candidates] that a change is right."""
        inputs = with_pooled(self.first, evidence.inputs(self.first.features), evidence.pools)
        log_odds = self.second.log_odds(inputs, evidence.extras)
        chinese = evidence.homophone_log_odds
        by_channel = chinese + evidence.doubt * self.second.extra_weights[0]
        return torch.where(chinese.isnan(), log_odds, by_channel) + math.log(self.prior)


def with_pooled(first: Network, inputs: Tensor, pools: Pools) -> Tensor:
    """Turns the first network's inputs into the second's; both [candidates, features]."""
    log_odds = first.log_odds(inputs, inputs.new_zeros(len(inputs), 2))
    return torch.cat([inputs, pools.features(log_odds)], 1)
