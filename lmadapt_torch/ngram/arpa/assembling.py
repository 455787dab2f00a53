"""A back-off model from lists of n-grams, which may lack contexts and suffixes."""

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import NgramIndex, ngram_keys
from lmadapt_torch.ngram.reindexing import fill_missing
from lmadapt_torch.tensors import (
    KeyTable,
    batch_size,
    find_ascending,
    map_batches,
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

    def __len__(self) -> int:
        return len(self.log_probs)


def assemble(listings: list[list[NgramList]], n_words: int) -> tuple[BackoffModel, bool]:
    """The model of each order's one or more lists, and whether an n-gram above order 1 repeats.

    Every word must be listed as a unigram. On finding n-grams whose context or suffix is missing,
    this adds those to the order below, and builds that order again.
    """
    log_probs, log_backoffs = unigram_tables(listings[0])
    built: list[_Order] = []  # from the bigrams up
    while (row := len(built) + 1) < len(listings):
        index = NgramIndex(n_words, tuple(each.table for each in built))
        columns, orphans = _located(
            listings[row], index, built[-1].suffixes if built else None, row + 1 < len(listings)
        )
        if orphans.shape[1]:
            listings[row - 1].insert(0, NgramList.blank(torch.cat([orphans[:-1], orphans[1:]], 1)))
            del built[-1]
        else:
            built.append(_sorted(columns, n_words))
    index = NgramIndex(n_words, tuple(each.table for each in built))
    model = fill_missing(
        index.with_suffixes([each.suffixes for each in built]),
        [log_probs, *(each.log_probs for each in built)],
        [log_backoffs, *(each.log_backoffs for each in built)][:-1],
    )
    return model, any(each.has_repeats for each in built)


def unigram_tables(parts: list[NgramList]) -> tuple[Tensor, Tensor]:
    """Log probabilities and back-off weights, both [words]."""
    chosen = _last_of_each(torch.cat([part.words[0] for part in parts]))[1]
    log_probs = take(torch.cat([part.log_probs for part in parts]), chosen)
    return log_probs, take(torch.cat([part.log_backoffs for part in parts]), chosen)


class _Order(NamedTuple):
    """The n-grams of an order from 2, by id."""

    table: KeyTable
    suffixes: Tensor
    log_probs: Tensor
    log_backoffs: Tensor
    has_repeats: bool


def _located(
    parts: list[NgramList], index: NgramIndex, suffixes: Tensor | None, has_backoffs: bool
) -> tuple[list[Tensor], Tensor]:
    """The entries' keys, suffixes, log probabilities and any back-off weights, each [entries].

    Also the words [order, orphans] of those whose context or suffix is not in the index.
    """
    starts = [0, *accumulate(map(len, parts))]
    device = parts[0].words.device
    kinds = [torch.int64, torch.int32, torch.float32, torch.float32][: 3 + has_backoffs]
    columns = [torch.empty(starts[-1], dtype=kind, device=device) for kind in kinds]

    def locate(number: int) -> Tensor:
        part = parts[number]
        keys, shorter = _locate(index, suffixes, part.words)
        for column, values in zip(
            columns, (keys, shorter, part.log_probs, part.log_backoffs), strict=False
        ):
            column[starts[number] : starts[number + 1]] = values
        return take(part.words, where_true((keys | shorter) < 0))

    return columns, torch.cat(list(map_batches(locate, range(len(parts)), device)), 1)


def _sorted(columns: list[Tensor], n_words: int) -> _Order:
    """Sorts the columns of `_located`, and uses them up."""
    keys, chosen = _last_of_each(columns.pop(0))
    bits = n_words.bit_length()
    tables = [column.new_empty(len(keys)) for column in columns]

    def fill(part: slice) -> None:
        keys[part] = ngram_keys(keys[part] >> bits, keys[part] & (1 << bits) - 1)
        for table, column in zip(tables, columns, strict=True):
            table[part] = take(column, chosen[part])

    list(map_batches(fill, slices(len(keys), batch_size(keys.device, 1 << 17)), keys.device))
    suffixes, log_probs, log_backoffs = [*tables, tables[1][:0]][:3]
    has_repeats = len(keys) < len(columns[1]) and _n_listed(log_probs) < _n_listed(columns[1])
    columns.clear()
    return _Order(KeyTable.build(keys), suffixes, log_probs, log_backoffs, has_repeats)


def _n_listed(log_probs: Tensor) -> int:
    return len(log_probs) - int(log_probs.isnan().sum())


def _locate(index: NgramIndex, suffixes: Tensor | None, words: Tensor) -> list[Tensor]:
    """For words [the index's order + 1, n-grams]: keys to sort by, and suffix ids.

    Either is negative where the index lacks the context or the suffix.
    """
    contexts = words[0]
    for order in range(2, len(words)):
        keys = ngram_keys(contexts, words[order - 1])
        if bool((keys[1:] >= keys[:-1]).all()):  # as in a file sorted by first words
            contexts = find_ascending(index.keys(order), keys)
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
