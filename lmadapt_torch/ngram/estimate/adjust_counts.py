"""Kneser-Ney's adjusted counts (Kneser and Ney 1995).

Below the highest order, an n-gram's count is its continuation count N1+(* w1..wn): the number of
distinct words that precede it. One that begins with <s> has none, and keeps its raw count.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.ngram.estimate.count import OrderCounts


def adjusted_counts(counts: Tensor, suffixes: Tensor, workspace: Workspace) -> Tensor:
    """The adjusted counts [n-grams].

    They come from raw counts [n-grams], and the suffixes [longer n-grams] of the next order.
    """
    parts = workspace.partitions(len(suffixes))
    continuations = workspace.count(
        len(counts), lambda: (workspace.read(part, suffixes)[0] for part in parts)
    )
    return workspace.map(lambda found, raw: found.where(found > 0, raw), continuations, counts)


def adjust_orders(levels: Iterable[OrderCounts], workspace: Workspace) -> Iterator[OrderCounts]:
    remaining = iter(levels)
    level = next(remaining)
    for higher in remaining:
        yield replace(level, counts=adjusted_counts(level.counts, higher.suffixes, workspace))
        level = higher
    yield level
