"""The config's `rescoring` section."""

from typing import Literal

from pydantic import Field

from lmadapt_torch.settings import Settings


class RescoringSettings(Settings):
    confidence: float = Field(default=0, ge=0, le=1)  # the least posterior of a word in a query
    # With this, topics and retrieval see each utterance and those before it, so many in all.
    window: int | None = Field(default=None, ge=1)
    interpolation: Literal["mixer", "online", "stretches"] = "mixer"
