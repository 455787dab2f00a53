"""Katz's back-off model (1987), with Good-Turing discounts."""

from collections.abc import Iterable
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.ngram.estimate.discounts import (
    FALLBACK_RATIOS,
    counts_of_counts,
    discounted_counts,
    good_turing_ratios,
    report_fallback,
)
from lmadapt_torch.ngram.index import NgramIndex, Partition, context_partitions
from lmadapt_torch.ngram.normalising import with_backoffs
from lmadapt_torch.tensors import segment_sum, take
from lmadapt_torch.text import START


def katz(levels: Iterable[OrderCounts], workspace: Workspace) -> BackoffModel:
    keys = []
    log_probs = []
    fell_back = []
    n_contexts = 1
    for order, level in enumerate(levels, 1):
        ratios = good_turing_ratios(counts_of_counts(level.counts, workspace))
        if ratios is None and len(level.keys):
            fell_back.append(order)
        parts = context_partitions(level.keys, n_contexts, workspace.partition_size)
        work = partial(_log_probs, level, ratios, order, workspace.device)
        log_probs += workspace.concat(work, parts)
        keys.append(level.keys)
        n_contexts = len(level.keys)
    report_fallback(fell_back, FALLBACK_RATIOS)
    return with_backoffs(NgramIndex.of(len(keys[0]), keys[1:], workspace), log_probs, workspace)


def _log_probs(
    level: OrderCounts,
    ratios: tuple[float, ...] | None,
    order: int,
    device: torch.device,
    part: Partition,
) -> list[Tensor]:
    keys, counts, _ = level.read(part.ngrams, device)
    discounted = discounted_counts(counts, ratios)
    contexts = part.local_contexts(keys)
    totals = segment_sum(contexts, counts, part.n_contexts)
    # A context whose counts are all too large to discount gives up a pseudo-count of one.
    totals += segment_sum(contexts, counts - discounted, part.n_contexts) == 0
    probs = discounted / take(totals, contexts)
    if order == 1:
        unseen = counts == 0
        unseen[START] = False
        unseen_mass = (1 - probs.sum(dtype=torch.float64)).float()
        probs += unseen * unseen_mass / unseen.sum().clamp(min=1)
    return [probs.log()]
