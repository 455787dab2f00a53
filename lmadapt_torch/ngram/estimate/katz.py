"""Katz's back-off model (1987), with Good-Turing discounts."""

from collections.abc import Iterable

import torch

from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.ngram.estimate.discounts import (
    FALLBACK_RATIOS,
    discounted_counts,
    good_turing_ratios,
    report_fallback,
)
from lmadapt_torch.ngram.index import NgramIndex, contexts_of
from lmadapt_torch.ngram.normalising import with_backoffs
from lmadapt_torch.tensors import segment_sum, take
from lmadapt_torch.text import START


def katz(levels: Iterable[OrderCounts]) -> BackoffModel:
    keys, log_probs, fell_back, n_contexts = [], [], [], 1
    for order, level in enumerate(levels, 1):
        ratios = good_turing_ratios(level.counts)
        if ratios is None and len(level.keys):
            fell_back.append(order)
        discounted, contexts = discounted_counts(level.counts, ratios), contexts_of(level.keys)
        totals = segment_sum(contexts, level.counts, n_contexts)
        # A context whose counts are all too large to discount gives up a pseudo-count of one.
        totals += segment_sum(contexts, level.counts - discounted, n_contexts) == 0
        probs = discounted / take(totals, contexts)
        if order == 1:
            unseen = level.counts == 0
            unseen[START] = False
            unseen_mass = (1 - probs.sum(dtype=torch.float64)).float()
            probs += unseen * unseen_mass / unseen.sum().clamp(min=1)
        else:
            keys.append(level.keys)
        log_probs.append(probs.log())
        n_contexts = len(level.keys)
    report_fallback(fell_back, FALLBACK_RATIOS)
    return with_backoffs(NgramIndex.of(len(log_probs[0]), keys), log_probs)
