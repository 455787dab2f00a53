"""Perplexity, with what it was measured under."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from torch import Tensor


def perplexity(log_probs: Tensor) -> float:
    """Of natural log probabilities [tokens]."""
    return math.exp(-float(log_probs.double().mean()))


@dataclass(frozen=True)
class Evaluation:
    protocol: str
    tokens: int  # words and sentence ends
    oov: int  # the tokens that the vocabulary lacks
    perplexity: float  # with those left out
    perplexity_with_oov: float
    static_perplexity: float  # the background model's, with them left out

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        change = f" ({self.perplexity / self.static_perplexity - 1:+.1%} against static)"
        rows = {
            "protocol": self.protocol,
            "tokens": f"{self.tokens:,} ({self.oov:,} unknown)",
            "perplexity": f"{self.perplexity:.2f}{change * (self.protocol != 'static')}",
            "with unknown words": f"{self.perplexity_with_oov:.2f}",
            "static perplexity": f"{self.static_perplexity:.2f}",
        }
        return "\n".join(f"{name:20}{value}" for name, value in rows.items())
