"""The config's `rescoring` section, and the weights that tuning finds."""

from typing import Literal

from pydantic import Field, PositiveFloat

from lmadapt_torch.files.weight_files import StoredWeights
from lmadapt_torch.settings import Settings

FORMAT_VERSION = 1


class RescoringSettings(Settings):
    confidence: float = Field(default=0, ge=0, le=1)  # the least posterior of a word in a query
    # With this, topics and retrieval see each utterance and those before it, so many in all.
    window: int | None = Field(default=None, ge=1)
    interpolation: Literal["mixer", "online", "stretches"] = "mixer"


class RescoringWeights(StoredWeights):
    """A hypothesis's total is the sum of its features, each times its weight."""

    COMMAND = "rescore"
    format: Literal["lmadapt-rescoring"] = "lmadapt-rescoring"
    version: int = FORMAT_VERSION
    static: dict[str, float]  # by feature, for rescoring with the background alone
    adapted: dict[str, float] = Field(default_factory=dict)  # by feature
    mixer: dict[str, PositiveFloat] = Field(
        default_factory=dict
    )  # a factor on each adapter's weight
    posterior_scale: PositiveFloat = 1  # on the recogniser's scores, to weigh the evidence
