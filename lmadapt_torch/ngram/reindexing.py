"""Moving a model to a larger or a smaller index."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.ngram.index import NgramIndex, contexts_of, ngram_keys, words_of
from lmadapt_torch.tensors import (
    KeyTable,
    find_sorted,
    merge_sorted,
    take,
    unique_inverse,
    where_true,
)

IdMaps = list[Tensor]  # for each order, the new id of each old n-gram


class Member(NamedTuple):
    """N-grams to be brought into a larger index."""

    keys: Sequence[Tensor]  # for each order from 2
    suffixes: Sequence[Tensor]  # likewise
    word_ids: Tensor  # [its words] the new id of each

    @staticmethod
    def of(index: NgramIndex, word_ids: Tensor) -> "Member":
        return Member(index.all_keys, index.suffixes, word_ids)


def unite(members: Sequence[Member], n_words: int) -> tuple[NgramIndex, list[IdMaps]]:
    """The union of the members' n-grams as one index, and each member's ids in it."""
    id_maps: list[IdMaps] = [[member.word_ids.long()] for member in members]
    keys = []
    suffixes = []
    bits = n_words.bit_length()
    for row in range(max(len(member.keys) for member in members)):
        present = [pair for pair in zip(members, id_maps, strict=True) if row < len(pair[0].keys)]
        pairs = [
            take(id_map[-1], contexts_of(member.keys[row])) << bits
            | take(id_map[0], words_of(member.keys[row]))
            for member, id_map in present
        ]
        union, ranks = unique_inverse(torch.cat(pairs))
        keys.append(ngram_keys(union >> bits, union & ((1 << bits) - 1)))
        suffixes.append(torch.empty_like(union, dtype=torch.int32))
        for (member, id_map), part in zip(
            present, torch.split(ranks, list(map(len, pairs))), strict=True
        ):
            suffixes[-1].scatter_(0, part, take(id_map[-1].int(), member.suffixes[row]))
            id_map.append(part)
    return NgramIndex.of(n_words, keys).with_suffixes(suffixes), id_maps


def project(model: BackoffModel, index: NgramIndex, places: IdMaps) -> BackoffModel:
    """The same distribution over a larger index. A word that the model lacks has probability 0."""
    log_probs = []
    log_backoffs = []
    for row, size in enumerate(index.sizes):
        log_probs.append(model.log_probs[0].new_full((size,), torch.nan if row else -torch.inf))
        if row < model.order:
            log_probs[row].scatter_(0, places[row], model.log_probs[row])
        if row < index.order - 1:
            log_backoffs.append(model.log_probs[0].new_zeros(size))
        if row < model.order - 1:
            log_backoffs[row].scatter_(0, places[row], model.log_backoffs[row])
    return fill_missing(index, log_probs, log_backoffs)


def fill_missing(
    index: NgramIndex, log_probs: list[Tensor], log_backoffs: list[Tensor]
) -> BackoffModel:
    """A model in which each n-gram marked NaN gets the probability that backing off would give."""
    for row in range(1, index.order):
        blanks = where_true(log_probs[row].isnan())
        if len(blanks):
            backoffs = take(log_backoffs[row - 1], contexts_of(take(index.keys(row + 1), blanks)))
            lower = take(log_probs[row - 1], take(index.suffixes[row - 1], blanks))
            log_probs[row].scatter_(0, blanks, backoffs + lower)
    return BackoffModel(index, tuple(log_probs), tuple(log_backoffs))


def with_few_ngrams(
    model: BackoffModel, counts: Iterable[OrderCounts]
) -> tuple[BackoffModel, IdMaps]:
    """The same distribution, over an index with a short text's n-grams too; and their ids.

    The new ones are inserted, so nothing is sorted. The index has no hash tables: it is for
    writing.
    """
    unigrams, *levels = counts
    index = model.index
    of_text = [unigrams.keys]
    places = [unigrams.keys[: index.n_words]]
    keys = []
    suffixes = []
    for old, old_suffixes, level in zip(index.all_keys, index.suffixes, levels, strict=True):
        old = ngram_keys(take(places[-1], contexts_of(old)), words_of(old))
        theirs = ngram_keys(take(of_text[-1], contexts_of(level.keys)), words_of(level.keys))
        new = take(theirs, where_true(find_sorted(old, theirs) < 0))
        merged, moved = merge_sorted(old, new)
        keys.append(merged)
        ids = torch.searchsorted(keys[-1], theirs)
        shorter = old_suffixes.new_empty(len(keys[-1])).scatter_(
            0, moved, take(places[-1].int(), old_suffixes)
        )
        suffixes.append(shorter.scatter_(0, ids, take(of_text[-1], level.suffixes).int()))
        places.append(moved)
        of_text.append(ids)
    larger = NgramIndex(len(unigrams.keys), tuple(KeyTable(each, ()) for each in keys))
    return project(model, larger.with_suffixes(suffixes), places), of_text


def restrict(
    model: BackoffModel, keep: Sequence[Tensor], workspace: Workspace | None = None
) -> BackoffModel:
    """Keeps only the n-grams marked in keep, [n-grams] for each order, with the same values.

    The context and suffix of each marked n-gram must be marked. Words are numbered anew.
    """
    space = workspace or model.workspace
    new_ids = list(map(space.offsets, keep))
    if [int(ids[-1]) for ids in new_ids] == model.index.sizes:
        return model

    def kept(row: int, part: slice) -> list[Tensor]:
        ids = where_true(space.read(part, keep[row])[0]).add_(part.start)
        tables = (model.log_probs[row], *model.log_backoffs[row : row + 1])
        pieces = [take(table, ids) for table in tables]
        if not row:
            return [ids, *pieces]
        keys = take(model.index.keys(row + 1), ids)
        contexts = take(new_ids[row - 1], contexts_of(keys))
        words = take(new_ids[0], words_of(keys))
        return [ngram_keys(contexts, words), *pieces]

    orders = [
        space.concat(partial(kept, row), space.partitions(size))
        for row, size in enumerate(model.index.sizes)
    ]
    index = NgramIndex.of(len(orders[0][0]), [tables[0] for tables in orders[1:]], space)
    log_probs = [each[1] for each in orders]
    log_backoffs = [each[2] for each in orders[:-1]]
    return BackoffModel.of_tables(index, log_probs, log_backoffs, space)
