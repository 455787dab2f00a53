"""A back-off model from lists of n-grams, which may lack contexts and suffixes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import NgramIndex, ngram_keys
from lmadapt_torch.ngram.reindexing import fill_missing
from lmadapt_torch.tensors import (
    KeyTable,
    batch_size,
    run_offsets,
    run_starts,
    slices,
    sort_keys,
    take,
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

    @staticmethod
    def concat(parts: Sequence["NgramList"]) -> "NgramList":
        return NgramList(
            torch.cat([part.words for part in parts], 1),
            torch.cat([part.log_probs for part in parts]),
            torch.cat([part.log_backoffs for part in parts]),
        )


def assemble(listings: list[NgramList], n_words: int) -> tuple[BackoffModel, bool]:
    """The model, and whether any n-gram of order 2 or more was listed twice.

    Every word must be listed as a unigram. On finding n-grams whose context or suffix is missing,
    this adds those to the order below, and builds that order again.
    """
    chosen = _last_of_each(listings[0].words[0])[1]
    unigrams = [
        take(column, chosen) for column in (listings[0].log_probs, listings[0].log_backoffs)
    ]
    built: list[_Order] = []  # from the bigrams up
    while (row := len(built) + 1) < len(listings):
        index, listing = NgramIndex(n_words, tuple(each.table for each in built)), listings[row]
        locate = partial(_locate, index, built[-1].suffixes if built else None, listing.words)
        keys, suffixes = Workspace(chosen.device).concat(locate, _parts(listing.log_probs))
        if len(keys) and min(int(keys.min()), int(suffixes.min())) < 0:
            orphans = take(listing.words, where_true((keys | suffixes) < 0))
            missing = NgramList.blank(torch.cat([orphans[:-1], orphans[1:]], 1))
            listings[row - 1] = NgramList.concat([missing, listings[row - 1]])
            del built[-1]
        else:
            built.append(_sorted(listing, keys, suffixes, n_words, row + 1 == len(listings)))
    index = NgramIndex(n_words, tuple(each.table for each in built))
    model = fill_missing(
        index.with_suffixes([each.suffixes for each in built]),
        [unigrams[0], *(each.log_probs for each in built)],
        [unigrams[1], *(each.log_backoffs for each in built)][:-1],
    )
    return model, any(each.has_repeats for each in built)


class _Order(NamedTuple):
    """The n-grams of an order from 2, by id."""

    table: KeyTable
    suffixes: Tensor
    log_probs: Tensor
    log_backoffs: Tensor
    has_repeats: bool


def _sorted(listing: NgramList, keys: Tensor, suffixes: Tensor, n_words: int, last: bool) -> _Order:
    """From the keys and suffixes [entries] of `_locate`. The last order has no back-off weights."""
    keys, chosen = _last_of_each(keys)
    columns = [suffixes, listing.log_probs, *([] if last else [listing.log_backoffs])]
    bits = n_words.bit_length()

    def by_id(part: slice) -> list[Tensor]:
        own = ngram_keys(keys[part] >> bits, keys[part] & (1 << bits) - 1)
        return [own, *(take(column, chosen[part]) for column in columns)]

    keys, suffixes, log_probs, *backoffs = Workspace(keys.device).concat(by_id, _parts(keys))
    has_repeats = len(keys) < len(listing.log_probs) and _n_listed(log_probs) < _n_listed(
        listing.log_probs
    )
    return _Order(
        KeyTable.build(keys),
        suffixes,
        log_probs,
        log_probs[:0] if last else backoffs[0],
        has_repeats,
    )


def _n_listed(log_probs: Tensor) -> int:
    return len(log_probs) - int(log_probs.isnan().sum())


def _parts(column: Tensor) -> list[slice]:
    return slices(len(column), batch_size(column.device, 1 << 16)) or [slice(0, 0)]


def _locate(index: NgramIndex, suffixes: Tensor | None, words: Tensor, part: slice) -> list[Tensor]:
    """For a part of words [the index's order + 1, n-grams]: keys to sort by, and suffix ids.

    Either is negative where the index lacks the context or the suffix.
    """
    words = words[:, part]
    contexts = words[0]
    for order in range(2, len(words)):
        keys = ngram_keys(contexts, words[order - 1])
        starts = where_true(firsts := run_starts(keys))
        if 2 * len(starts) < len(keys):  # in a file sorted by first words, neighbours share these
            contexts = take(
                index.tables[order - 2].find(take(keys, starts)), firsts.cumsum(0).sub_(1)
            )
        else:
            contexts = index.tables[order - 2].find(keys)
    keys = words[-1].long().add_(contexts, alpha=1 << index.n_words.bit_length())
    if suffixes is None:
        return [keys, words[-1]]
    middles = take(suffixes, contexts.clamp(min=0)) if len(suffixes) else contexts
    return [keys, index.find(index.order, middles, words[-1])]


def _last_of_each(keys: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct keys in order, and the last position of each."""
    ordered, order = sort_keys(keys)
    if bool(run_starts(ordered).all()):
        return ordered, order
    lasts = run_offsets(ordered)[1:] - 1
    return take(ordered, lasts), take(order, lasts)
