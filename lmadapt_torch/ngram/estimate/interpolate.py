"""Interpolated smoothing (Chen and Goodman 1998): Kneser-Ney, absolute and Witten-Bell."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Literal

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.estimate.adjust_counts import adjust_orders
from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.ngram.estimate.discounts import (
    FALLBACK_DISCOUNTS,
    absolute_discounts,
    counts_of_counts,
    modified_discounts,
    report_fallback,
)
from lmadapt_torch.ngram.estimate.katz import katz
from lmadapt_torch.ngram.index import NgramIndex, Partition, context_partitions, words_of
from lmadapt_torch.tensors import from_host, segment_sum, take
from lmadapt_torch.text import START

Smoothing = Literal["kneser-ney", "absolute", "witten-bell", "katz"]


def estimate_model(
    levels: Iterable[OrderCounts],
    smoothing: Smoothing = "kneser-ney",
    n_kept: int | None = None,
    workspace: Workspace | None = None,
) -> BackoffModel:
    """The model of these counts, which are taken one order at a time to spare memory.

    An n-gram that ends in a word from `n_kept` up gives its whole count to the order below, as
    under `lmplz --limit_vocab_file`. Those words get no probability.
    """
    levels = iter(levels)
    level = next(levels)
    workspace = workspace or Workspace(level.keys.device)
    levels = chain([level], levels)
    if smoothing == "katz":
        return katz(levels, workspace)
    keys = []
    log_probs = []
    log_backoffs = []
    fell_back = []
    n_words = len(level.keys)
    # Below the unigrams: uniform over every word but <s>.
    lower = torch.full((1,), 1 / ((n_kept or n_words) - 1), device=workspace.device)
    for order, (level, discounts) in enumerate(_discounted(levels, smoothing, workspace), 1):
        if discounts is None and len(level.keys):
            fell_back.append(order)
        parts = context_partitions(level.keys, len(lower), workspace.partition_size)
        table = from_host([0.0, *(discounts or FALLBACK_DISCOUNTS)], workspace.device)
        probs, backoffs = workspace.concat(
            partial(_interpolate, level, table, lower, n_kept), parts
        )
        if order == 1:
            probs = probs.to(workspace.device, copy=True)
            probs[START] = 0
            probs[n_kept or n_words :] = 0
        else:
            keys.append(level.keys)
            log_probs.append(workspace.map(torch.log, lower))
            log_backoffs.append(backoffs)
        lower = probs
    del level, probs  # the tables take the room of the counts
    lower = workspace.map(torch.log, lower)
    log_probs.append(lower)
    report_fallback(fell_back, FALLBACK_DISCOUNTS)
    index = NgramIndex.of(n_words, keys, workspace)
    return BackoffModel.of_tables(index, log_probs, log_backoffs, workspace)


def _discounted(
    levels: Iterable[OrderCounts], smoothing: Smoothing, workspace: Workspace
) -> Iterator[tuple[OrderCounts, tuple[float, ...] | None]]:
    """Each order's counts as the method sees them, and discounts for counts of 1, 2 and more."""
    for level in adjust_orders(levels, workspace) if smoothing == "kneser-ney" else levels:
        if smoothing == "witten-bell":  # it adds one count for each distinct word, to hand down
            counts = workspace.map(lambda part: part + part.sign(), level.counts)
            yield replace(level, counts=counts), (1.0,) * 3
        else:
            discounts = modified_discounts if smoothing == "kneser-ney" else absolute_discounts
            yield level, discounts(counts_of_counts(level.counts, workspace))


def _interpolate(
    level: OrderCounts, table: Tensor, lower: Tensor, n_kept: int | None, part: Partition
) -> tuple[Tensor, Tensor]:
    """Probabilities [n-grams] and log back-off weights [contexts], given lower [all contexts].

    p(w | h) = (c(hw) - D(c(hw))) / c(h) + b(h) p(w | h'), and b(h) is the mass discounted from h.
    The table holds D(0) to D(3).
    """
    keys, counts, suffixes = level.read(part.ngrams, table.device)
    contexts = part.local_contexts(keys)
    discounts = take(table, counts.clamp(max=3))
    if n_kept is not None:
        discounts = discounts.where(words_of(keys) < n_kept, counts)
    totals = segment_sum(contexts, counts, part.n_contexts)
    backoff_mass = segment_sum(contexts, discounts, part.n_contexts).float()
    discounted = counts - discounts.float()
    discounted.addcmul_(take(backoff_mass, contexts), take(lower, suffixes))
    backoffs = backoff_mass.div_(totals).nan_to_num_(nan=1.0)  # 0 / 0 where nothing follows
    return discounted.div_(take(totals, contexts)), backoffs.log_()
