"""What is known at each position. A protocol builds it, and every adapter reads it."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from lmadapt_torch.adapt.evidence.cache_views import CacheView
from lmadapt_torch.adapt.evidence.known_text import KnownText


@dataclass(frozen=True)
class Evidence:
    known: KnownText  # by state: for topics and retrieval, which are refreshed now and then
    states: Tensor  # [positions] non-decreasing
    cache: CacheView | None = None  # by position: exact n-gram counts, if the model keeps them
    strengths: Tensor | None = None  # [states] if not 1; see `interpolation.with_strength`
    inferred: Any = None  # for the adapter that is being asked, its `infer(known)`
