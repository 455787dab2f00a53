"""Kneser-Ney's adjusted counts (Kneser and Ney 1995).

Below the highest order, an n-gram's count is its continuation count N1+(* w1..wn): the number of
distinct words that precede it. One that begins with <s> has none, and keeps its raw count.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import torch
from torch import Tensor

from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.tensors import segment_sum


def adjusted_counts(counts: Tensor, suffixes: Tensor, presence: Tensor | None = None) -> Tensor:
    """[n-grams], from raw counts [n-grams] and the suffixes [longer n-grams] of the next order.

    With fractional counts, presence [longer n-grams] is how far each counts as seen.
    """
    if presence is None:
        continuations = torch.bincount(suffixes, minlength=len(counts)).to(counts.dtype)
    else:
        continuations = segment_sum(suffixes, presence, len(counts))
    return torch.where(continuations > 0, continuations, counts)


def adjust_orders(levels: Iterable[OrderCounts]) -> Iterator[OrderCounts]:
    remaining = iter(levels)
    level = next(remaining)
    for higher in remaining:
        yield replace(level, counts=adjusted_counts(level.counts, higher.suffixes))
        level = higher
    yield level
