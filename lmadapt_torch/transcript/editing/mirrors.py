"""Matching the characters of two copies of the same speech, such as its segments and its words."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.errors import import_extra


@dataclass(frozen=True)
class Alignment:
    places: NDArray[np.int64]  # [characters] of each in the other text; else one of these two:

    SKIPPED = -1  # spaces; and punctuation, unless both have the same
    UNMATCHED = -2

    @staticmethod
    def of(text: str, other: str) -> "Alignment":
        texts = text, other
        is_same = "".join(text.split()) == "".join(other.split())
        counts = (lambda each: not each.isspace()) if is_same else str.isalnum
        own, others = (np.flatnonzero(list(map(counts, each))) for each in texts)
        places = np.full(len(text), Alignment.SKIPPED)
        if is_same:
            places[own] = others
            return Alignment(places)
        places[own] = Alignment.UNMATCHED
        distance = import_extra("rapidfuzz.distance", "notes", "correcting").Levenshtein
        letters = ("".join(each.lower()[0] for each in side if counts(each)) for side in texts)
        for start, other_start, size in distance.opcodes(
            *letters, score_hint=0
        ).as_matching_blocks():
            places[own[start : start + size]] = others[other_start : other_start + size]
        return Alignment(places)

    def span(self, start: int, end: int) -> tuple[int, int] | None:
        """These characters in the other text, if it has them all."""
        places = self.places[start:end]
        places = places[places != self.SKIPPED]
        if not len(places) or places.min() < 0 or places[-1] - places[0] > 2 * (end - start):
            return None
        return int(places[0]), int(places[-1]) + 1

    def values(self, of_other: NDArray[np.float32]) -> NDArray[np.float32]:
        """Values [characters], from those of the other text; NaN where there is no match."""
        return np.where(self.places >= 0, of_other[self.places.clip(min=0)], np.float32("nan"))
