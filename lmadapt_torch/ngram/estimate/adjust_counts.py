"""Kneser-Ney's adjusted counts."""

from collections.abc import Iterable, Iterator

import torch

from lmadapt_torch.ngram.estimate.count import OrderCounts


def adjust_counts(levels: Iterable[OrderCounts]) -> Iterator[OrderCounts]:
    """Below the top order, an n-gram counts its distinct left neighbours, unless <s> begins it."""
    remaining = iter(levels)
    level = next(remaining)
    for higher in remaining:
        neighbours = torch.bincount(higher.suffixes, minlength=len(level.keys)).int()
        counts = torch.where(neighbours > 0, neighbours, level.counts)
        del neighbours
        yield OrderCounts(level.keys, counts, level.suffixes)
        level = higher
    yield level
