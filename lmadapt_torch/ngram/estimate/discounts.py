"""Discounts, from how many n-grams were seen once, twice and so on."""

import torch
from torch import Tensor

from lmadapt_torch.errors import notice
from lmadapt_torch.tensors import from_host, take, to_host

FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)
FALLBACK_RATIOS = (0.5, 0.75)


def _counts_of_counts(counts: Tensor, largest: int) -> list[int]:
    having = torch.bincount(counts.clamp(max=largest + 1), minlength=largest + 2)
    return [int(number) for number in to_host(having)]


def modified_discounts(counts: Tensor) -> tuple[float, ...] | None:
    """The discounts of counts [n-grams], or None if they cannot give them."""
    having = torch.bincount(counts.clamp(max=5), minlength=6)
    discounts, usable = modified_discount_table(having[None])
    return tuple(to_host(discounts[0]).tolist()) if bool(usable) else None


def modified_discount_table(having: Tensor) -> tuple[Tensor, Tensor]:
    """D_k = k - (k + 1) Y n_(k+1) / n_k for k = 1, 2, 3, from n_0 to n_5 [models, 6].

    Returns the discounts [models, 3], and whether they can be used [models].
    """
    seen, times = having.double(), torch.arange(1, 4, device=having.device)
    ratio = seen[:, 1:2] / (seen[:, 1:2] + 2 * seen[:, 2:3])
    discounts = times - (times + 1) * ratio * seen[:, 2:5] / seen[:, 1:4]
    return discounts, ((seen[:, 1:4] > 0) & (discounts > 0)).all(1)


def absolute_discounts(counts: Tensor) -> tuple[float, ...] | None:
    """D = n_1 / (n_1 + 2 n_2) for every count (Ney, Essen and Kneser 1994), or None."""
    _, once, twice, _ = _counts_of_counts(counts, 2)
    return (once / (once + 2 * twice),) * 3 if once and twice else None


def good_turing_ratios(counts: Tensor, largest: int = 5) -> tuple[float, ...] | None:
    """Katz's d_r, the share kept of a count r = 1, 2, ...; larger counts are kept whole.

    The range shrinks until every share lies in (0, 1). None if even that cannot be had.
    """
    having = _counts_of_counts(counts, largest + 1)
    for top in range(largest, 1, -1):
        if not all(having[1 : top + 1]) or (top + 1) * having[top + 1] >= having[1]:
            continue
        common = (top + 1) * having[top + 1] / having[1]
        turing = [(r + 1) * having[r + 1] / (r * having[r]) for r in range(1, top + 1)]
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
