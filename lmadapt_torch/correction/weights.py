"""The weights that judge a candidate, their file, and the default ones."""

from functools import cache
from importlib.resources import as_file, files
from typing import Any, Literal, Self

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import Tensor

from lmadapt_torch.correction.judge import POOLED, PRIOR, Judge, Network
from lmadapt_torch.files.weight_files import StoredWeights
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import from_host, to_host

FORMAT_VERSION = 1
DEFAULT_FILE = "default_weights.json"
_DECIMALS = 3


class InputWeights(Settings):
    """How one feature enters the network."""

    lowest: float
    highest: float
    mean: float
    deviation: float = Field(gt=0)
    weights: list[float]  # [hidden]


class NetworkWeights(Settings):
    output_bias: float
    output_weights: list[float] = Field(min_length=1)  # [hidden]
    hidden_biases: list[float]  # [hidden]
    inputs: dict[str, InputWeights] = Field(min_length=1)  # by feature

    @model_validator(mode="after")
    def _is_one_network(self) -> Self:
        rows = [self.hidden_biases, *(each.weights for each in self.inputs.values())]
        if any(len(row) != len(self.output_weights) for row in rows):
            raise ValueError("its lists of weights differ in length")
        if PRIOR not in self.inputs:
            raise ValueError(f"it lacks the input '{PRIOR}'")
        return self

    @staticmethod
    def of(network: Network) -> "NetworkWeights":
        columns = {
            "lowest": network.lowest,
            "highest": network.highest,
            "mean": network.means,
            "deviation": network.deviations,
            "weights": network.hidden_weight.T,
        }
        rows = zip(*map(_rounded, columns.values()), strict=True)
        inputs = [InputWeights(**dict(zip(columns, row, strict=True))) for row in rows]
        return NetworkWeights(
            output_bias=_rounded(network.output_bias),
            output_weights=_rounded(network.output_weight),
            hidden_biases=_rounded(network.hidden_bias),
            inputs=dict(zip(network.features, inputs, strict=True)),
        )

    def network(self, extra_weights: list[float], device: torch.device) -> Network:
        def tensor(values: object) -> Tensor:
            return from_host(np.array(values, np.float32), device)

        def column(name: str) -> Tensor:
            return tensor([getattr(each, name) for each in self.inputs.values()])

        return Network(
            features=tuple(self.inputs),
            lowest=column("lowest"),
            highest=column("highest"),
            means=column("mean"),
            deviations=column("deviation"),
            hidden_weight=column("weights").T,
            hidden_bias=tensor(self.hidden_biases),
            output_weight=tensor(self.output_weights),
            output_bias=tensor([self.output_bias])[0],
            extra_weights=tensor(extra_weights),
        )


class CorrectionWeights(StoredWeights):
    """The two networks, and the weights of the two features that only some transcripts have."""

    COMMAND = "correct"
    format: Literal["lmadapt-correction"] = "lmadapt-correction"
    version: int = FORMAT_VERSION
    fitted_on: str = ""
    doubt: float  # of 1/2 less the lowest confidence of the old words
    model_gain: float  # of what a user's own model gains by the term, past word frequencies
    networks: list[NetworkWeights] = Field(min_length=2, max_length=2, repr=False)

    @model_validator(mode="after")
    def _second_follows_first(self) -> Self:
        first, second = self.networks
        if list(second.inputs) != [*first.inputs, *POOLED]:
            raise ValueError("the inputs of its second network do not follow from the first's")
        return self

    @staticmethod
    def of(judge: Judge, fitted_on: str) -> "CorrectionWeights":
        doubt, model_gain = _rounded(judge.second.extra_weights)
        return CorrectionWeights(
            fitted_on=fitted_on,
            doubt=doubt,
            model_gain=model_gain,
            networks=[NetworkWeights.of(judge.first), NetworkWeights.of(judge.second)],
        )

    def judge(self, device: torch.device, prior: float = 1) -> Judge:
        first, second = self.networks
        return Judge(
            first=first.network([0, 0], device),
            second=second.network([self.doubt, self.model_gain], device),
            prior=prior,
        )


@cache
def default_weights() -> CorrectionWeights:
    """`python -m benchmarks.correction.fit_default` makes them."""
    with as_file(files(__package__) / DEFAULT_FILE) as path:
        return CorrectionWeights.load(path)


def _rounded(values: Tensor) -> Any:
    return (to_host(values.double()).round(_DECIMALS) + 0.0).tolist()  # the sum has no -0.0
