"""The config's `rescoring` section."""

from typing import Literal

from pydantic import Field

from lmadapt_torch.settings import Settings


class RescoringSettings(Settings):
    confidence: float = Field(default=0, ge=0, le=1)  # the least posterior of a word in a query
    interpolation: Literal["mixer", "online", "stretches"] = "mixer"
