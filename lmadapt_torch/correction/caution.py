"""The line between the changes that are applied and those that are suggested."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from lmadapt_torch.transcript.revisions import Replacement

# The log odds that a change may need. They were set on the earnings calls and the prose of dev.
EVEN = 0.0
LIKELY = 0.2
VERY_LIKELY = 1.2
NEAR_CERTAIN = 2.5
NEVER = math.inf

_HELD_BACK = 1.0  # nats off the confidence, where the old words may well be right
_MANY_PLACES = 1 / 3


class Caution(NamedTuple):
    """Where the user wants that line."""

    strength: float = 1  # it multiplies the odds
    apply_all: bool = False

    @property
    def least_log_odds(self) -> float:
        """Those of the least likely suggestion. Weak notes only turn changes into suggestions."""
        return -math.log(max(1, self.strength))

    def verdict(self, log_odds: float, needed: float) -> tuple[float, bool]:
        """Returns a change's confidence, and whether it is applied."""
        doubted = log_odds - _HELD_BACK if needed == NEVER else log_odds
        confidence = round((1 + math.tanh(doubted / 2)) / 2, 3)
        return confidence, self.apply_all or log_odds + math.log(self.strength) > needed


def consistent(text: str, found: Sequence[Replacement]) -> list[Replacement]:
    """Applies a suggestion too, if the same change is applied in many of its other places."""
    pairs = [(text[each.start : each.end].lower(), each.new) for each in found]
    totals = Counter(pairs)
    applied = Counter(pair for pair, each in zip(pairs, found, strict=True) if each.is_applied)
    return [
        each._replace(is_applied=each.is_applied or applied[pair] >= _MANY_PLACES * totals[pair])
        for pair, each in zip(pairs, found, strict=True)
    ]
