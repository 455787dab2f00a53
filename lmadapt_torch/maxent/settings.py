"""The features, the trainer, and how a text gets its topic."""

from typing import Literal

from pydantic import Field, PositiveInt

from lmadapt_torch.settings import Settings


class MaxentSettings(Settings):
    min_counts: tuple[PositiveInt, ...] = ()  # of a feature, by order from 2; the last one repeats
    topic_words: int = Field(default=1000, ge=0)  # the most for each topic
    topic_threshold: float = Field(default=3, ge=0)  # on f_t(w) log(f_t(w) / f(w))
    min_cosine: float = Field(default=0.05, ge=0)  # below it, a text has the null topic

    trainer: Literal["lbfgs", "minibatch", "gis"] = "lbfgs"
    passes: int | None = Field(default=None, ge=1)  # by default, the trainer's own
    l1: float | None = Field(default=None, ge=0)  # by default, tuned
    l2: float | None = Field(default=None, ge=0)
    batch_size: int = Field(default=1 << 17, ge=1)  # minibatch; in tokens
    rate: float = Field(default=2, gt=0)  # minibatch
