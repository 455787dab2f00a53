"""Interpolated smoothing (Chen and Goodman 1998): Kneser-Ney, absolute and Witten-Bell."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

import torch
from torch import Tensor

from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.estimate.adjust_counts import adjust_orders
from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.ngram.estimate.discounts import (
    FALLBACK_DISCOUNTS,
    absolute_discounts,
    modified_discounts,
    report_fallback,
)
from lmadapt_torch.ngram.estimate.katz import katz
from lmadapt_torch.ngram.index import NgramIndex, contexts_of, words_of
from lmadapt_torch.tensors import batch_size, from_host, map_batches, slices, take
from lmadapt_torch.text import START

Smoothing = Literal["kneser-ney", "absolute", "witten-bell", "katz"]


def estimate_model(
    levels: Iterable[OrderCounts], smoothing: Smoothing = "kneser-ney", n_kept: int | None = None
) -> BackoffModel:
    """The model of these counts, which are taken one order at a time to spare memory.

    An n-gram that ends in a word from `n_kept` up gives its whole count to the order below, as
    under `lmplz --limit_vocab_file`. Those words get no probability.
    """
    if smoothing == "katz":
        return katz(levels)
    keys, log_probs, log_backoffs, fell_back = [], [], [], []
    lower: Tensor | None = None
    for order, (level, discounts) in enumerate(_discounted(levels, smoothing), 1):
        if discounts is None and len(level.keys):
            fell_back.append(order)
        if lower is None:  # below the unigrams: uniform over every word but <s>
            lower = torch.full(
                (1,), 1 / ((n_kept or len(level.keys)) - 1), device=level.keys.device
            )
        probs, backoffs = _interpolate(level, discounts or FALLBACK_DISCOUNTS, lower, n_kept)
        if order == 1:
            probs[START] = 0
            probs[n_kept or len(probs) :] = 0
        else:
            keys.append(level.keys)
            log_probs.append(lower.log_())
            log_backoffs.append(backoffs.log_())
        lower = probs
    assert lower is not None
    del level  # the tables take the room of the counts
    log_probs.append(lower.log_())
    report_fallback(fell_back, FALLBACK_DISCOUNTS)
    index = NgramIndex.of(len(log_probs[0]), keys)
    return BackoffModel(index, tuple(log_probs), tuple(log_backoffs))


def _discounted(
    levels: Iterable[OrderCounts], smoothing: Smoothing
) -> Iterator[tuple[OrderCounts, tuple[float, ...] | None]]:
    """Each order's counts as the method sees them, and discounts for counts of 1, 2 and more."""
    if smoothing == "kneser-ney":
        return ((level, modified_discounts(level.counts)) for level in adjust_orders(levels))
    if smoothing == "absolute":
        return ((level, absolute_discounts(level.counts)) for level in levels)
    # Witten-Bell adds one count for each distinct word, and hands that count down.
    return (
        (replace(level, counts=level.counts + level.counts.sign()), (1.0,) * 3) for level in levels
    )


def _interpolate(
    level: OrderCounts, discounts: tuple[float, ...], lower: Tensor, n_kept: int | None
) -> tuple[Tensor, Tensor]:
    """Probabilities [n-grams] and back-off weights [contexts], given lower [contexts].

    p(w | h) = (c(hw) - D(c(hw))) / c(h) + b(h) p(w | h'), and b(h) is the mass discounted from h.
    """
    table = from_host([0.0, *discounts], lower.device)
    parts = slices(len(level.keys), batch_size(lower.device, 1 << 17))
    totals = torch.zeros(len(lower), dtype=torch.int32, device=lower.device)
    backoff_mass = torch.zeros(len(lower), dtype=torch.float64, device=lower.device)

    def discounts_of(part: slice) -> Tensor:
        values = take(table, level.counts[part].clamp(max=3))
        if n_kept is None:
            return values
        return values.where(words_of(level.keys[part]) < n_kept, level.counts[part])

    for part in parts:
        contexts, counts = contexts_of(level.keys[part]), level.counts[part]
        totals.scatter_add_(0, contexts, counts)
        backoff_mass.scatter_add_(0, contexts, discounts_of(part))
    backoff_mass, table = backoff_mass.float(), table.float()
    probs = lower.new_empty(len(level.keys))

    def fill(part: slice) -> None:
        contexts, counts = contexts_of(level.keys[part]), level.counts[part]
        discounted = counts - discounts_of(part)
        discounted.addcmul_(take(backoff_mass, contexts), take(lower, level.suffixes[part]))
        probs[part] = discounted.div_(take(totals, contexts))

    list(map_batches(fill, parts, lower.device))
    return probs, backoff_mass.div_(totals).nan_to_num_(nan=1.0)  # 0 / 0 where nothing follows
