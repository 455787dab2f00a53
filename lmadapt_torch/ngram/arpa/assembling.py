"""A back-off model from lists of n-grams, which may lack contexts and suffixes."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import NgramIndex, ngram_keys
from lmadapt_torch.ngram.reindexing import fill_missing
from lmadapt_torch.tensors import (
    KeyTable,
    batch_size,
    map_batches,
    run_offsets,
    run_starts,
    slices,
    sort_keys,
    take,
    take_or_zero,
    where_true,
)


@dataclass(frozen=True)
class NgramList:
    """N-grams of one order. Where one is listed twice, the later entry counts."""

    words: Tensor  # [order, n-grams] int32
    log_probs: Tensor  # [n-grams] NaN for one that is listed only because others need it
    log_backoffs: Tensor  # [n-grams]

    @staticmethod
    def blank(words: Tensor) -> "NgramList":
        zeros = torch.zeros(words.shape[1], device=words.device)
        return NgramList(words, zeros + torch.nan, zeros)

    def concat(self, other: "NgramList") -> "NgramList":
        return NgramList(
            torch.cat([self.words, other.words], 1),
            torch.cat([self.log_probs, other.log_probs]),
            torch.cat([self.log_backoffs, other.log_backoffs]),
        )


def assemble(listings: list[NgramList], n_words: int) -> tuple[BackoffModel, bool]:
    """The model, and whether any n-gram of order 2 or more was listed twice.

    Every word must be listed as a unigram. On finding n-grams whose context or suffix is missing,
    this adds those to the order below, and builds that order again.
    """
    tables: list[KeyTable] = []
    suffixes: list[Tensor] = []  # for orders from 2
    entries = [_last_of_each(listings[0].words[0])]  # for each order, the entry of each id
    while len(entries) < len(listings):
        row, index = len(entries), NgramIndex(n_words, tuple(tables))
        words = listings[row].words
        parts = [
            words[:, part] for part in slices(words.shape[1], batch_size(words.device, 1 << 17))
        ]
        located = map_batches(
            partial(_locate, index, suffixes[-1] if suffixes else None),
            parts or [words],
            words.device,
        )
        contexts, shorter = torch.cat(list(located), 1)
        orphans = take(words, where_true((contexts | shorter) < 0))
        if orphans.shape[1]:
            missing = NgramList.blank(torch.cat([orphans[:-1], orphans[1:]], 1))
            listings[row - 1] = missing.concat(listings[row - 1])
            del tables[-1], suffixes[-1], entries[-1]
            continue
        chosen = _last_of_each(contexts.long() * n_words + words[-1])
        tables.append(KeyTable.build(ngram_keys(take(contexts, chosen), take(words[-1], chosen))))
        suffixes.append(take(shorter, chosen))
        entries.append(chosen)
    log_probs = [
        take(listing.log_probs, chosen) for listing, chosen in zip(listings, entries, strict=True)
    ]
    log_backoffs = [
        take(listing.log_backoffs, chosen)
        for listing, chosen in zip(listings, entries[:-1], strict=False)
    ]
    repeats = any(
        int(listing.log_probs.isnan().logical_not_().sum()) > int(kept.isnan().logical_not_().sum())
        for listing, kept in zip(listings[1:], log_probs[1:], strict=True)
    )
    index = NgramIndex(n_words, tuple(tables)).with_suffixes(suffixes)
    return fill_missing(index, log_probs, log_backoffs), repeats


def _locate(index: NgramIndex, suffixes: Tensor | None, words: Tensor) -> Tensor:
    """Context and suffix ids [2, n-grams], or -1, of words [the index's order + 1, n-grams]."""
    contexts = words[0]
    for order in range(2, len(words)):  # files are mostly sorted, so neighbours repeat a look-up
        keys = ngram_keys(contexts, words[order - 1])
        firsts = run_starts(keys)
        found = index.tables[order - 2].find(take(keys, where_true(firsts)))
        contexts = take(found, firsts.cumsum(0).sub_(1))
    if suffixes is None:
        return torch.stack([contexts, words[-1]])
    middles = take_or_zero(suffixes, contexts)
    return torch.stack([contexts, index.find(index.order, middles, words[-1])])


def _last_of_each(keys: Tensor) -> Tensor:
    """The last position of each distinct key, in the order of the keys."""
    ordered, order = sort_keys(keys)
    return take(order, run_offsets(ordered)[1:] - 1)
