"""What tuning finds, and its file."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.files.weight_files import load_weights, save_weights
from lmadapt_torch.settings import Settings

FORMAT_VERSION = 1


class RescoringWeights(Settings):
    """A hypothesis's total is the sum of its features, each times its weight."""

    format: Literal["lmadapt-rescoring"] = "lmadapt-rescoring"
    version: int = FORMAT_VERSION
    static: dict[str, float]  # by feature, for rescoring with the background alone
    adapted: dict[str, float] = Field(default_factory=dict)  # by feature
    mixer: dict[str, PositiveFloat] = Field(
        default_factory=dict
    )  # a factor on each adapter's weight
    posterior_scale: PositiveFloat = 1  # on the recogniser's scores, to weigh the evidence

    def save(self, path: FilePath) -> None:
        save_weights(self, path)

    @classmethod
    def load(cls, path: FilePath, encoding: str | None = None) -> Self:
        return load_weights(cls, TextFile(path, encoding), "rescore")


def given_weights(
    weights: RescoringWeights | FilePath | None, tunes: bool, encoding: str | None
) -> RescoringWeights | None:
    if tunes and weights is not None:
        raise LmadaptError("give lists to tune on (--tune) or weights (--weights), not both.")
    if weights is None or isinstance(weights, RescoringWeights):
        return weights
    return RescoringWeights.load(weights, encoding)
