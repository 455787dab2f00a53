"""Discounts, from the counts of counts n_r: the number of n-grams that were seen r times."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import notice
from lmadapt_torch.tensors import from_host, take, to_host

FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)
FALLBACK_RATIOS = (0.5, 0.75)
_KATZ_LARGEST = 5


def counts_of_counts(counts: Tensor, workspace: Workspace) -> list[int]:
    """n_0 to n_6 of a table of whole counts, and then the number of larger ones."""
    n = workspace.total(count_histogram, counts)
    return [int(number) for number in to_host(n)]


def count_histogram(counts: Tensor) -> Tensor:
    """`counts_of_counts` of one partition, [8]."""
    return torch.bincount(counts.clamp(max=_KATZ_LARGEST + 2).int(), minlength=_KATZ_LARGEST + 3)


def modified_discounts(n: Sequence[int]) -> tuple[float, ...] | None:
    """Modified Kneser-Ney's D_1, D_2 and D_3+, or None if too few are rare."""
    discounts, usable = modified_discount_table(from_host([n[:6]]))
    return tuple(to_host(discounts[0]).tolist()) if bool(usable) else None


def modified_discount_table(histograms: Tensor) -> tuple[Tensor, Tensor]:
    """Modified Kneser-Ney's discounts (Chen and Goodman 1998), from n_0 to n_5 [models, 6].

        D_k = k - (k + 1) Y n_(k+1) / n_k for k = 1, 2, 3, where Y = n_1 / (n_1 + 2 n_2)

    Returns the discounts [models, 3], and whether they are valid [models].
    """
    n = histograms.double()
    k = torch.arange(1, 4, device=histograms.device)
    ratio = n[:, 1:2] / (n[:, 1:2] + 2 * n[:, 2:3])
    discounts = k - (k + 1) * ratio * n[:, 2:5] / n[:, 1:4]
    return discounts, ((n[:, 1:4] > 0) & (discounts > 0)).all(1)


def absolute_discounts(n: Sequence[int]) -> tuple[float, ...] | None:
    """D = n_1 / (n_1 + 2 n_2) for every count (Ney, Essen and Kneser 1994), or None."""
    once, twice = n[1:3]
    return (once / (once + 2 * twice),) * 3 if once and twice else None


def good_turing_ratios(n: Sequence[int]) -> tuple[float, ...] | None:
    """Katz's discount ratios (1987) for the counts r = 1..k; larger counts are not discounted.

        d_r = (r* / r - A) / (1 - A), where r* = (r + 1) n_(r+1) / n_r and A = (k + 1) n_(k+1) / n_1

    k shrinks until every ratio lies in (0, 1). None if no k gives that.
    """
    for top in range(_KATZ_LARGEST, 1, -1):
        if not all(n[1 : top + 1]) or (top + 1) * n[top + 1] >= n[1]:
            continue
        common = (top + 1) * n[top + 1] / n[1]
        turing = [(r + 1) * n[r + 1] / (r * n[r]) for r in range(1, top + 1)]
        ratios = tuple((share - common) / (1 - common) for share in turing)
        if min(ratios) > 0 and max(ratios) < 1:
            return ratios
    return None


def discounted_counts(counts: Tensor, ratios: tuple[float, ...] | None) -> Tensor:
    """Counts [n-grams] times their `good_turing_ratios`."""
    table = from_host([1.0, *(ratios or FALLBACK_RATIOS), 1.0], counts.device).float()
    return counts * take(table, counts.clamp(max=len(table) - 1))


def report_fallback(orders: list[int], values: tuple[float, ...]) -> None:
    if orders:
        notice(
            f"too few rare n-grams to estimate discounts at order {', '.join(map(str, orders))}; "
            f"using {values}. That is usual for small, character and subword corpora."
        )
