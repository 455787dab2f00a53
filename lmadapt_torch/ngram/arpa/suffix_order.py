"""A model from n-grams that are sorted by their last words first, as KenLM's `lmplz` writes them.

In that order, the n-grams' suffixes ascend through the section below. Sorted by first word and
suffix id, they are in the index's order, and their contexts ascend. So both are found by merging,
where `assemble` would look up each word of a context at a random place.
"""

from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.ngram.arpa.assembling import NgramList, unigram_tables
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import NgramIndex, contexts_of, ngram_keys, words_of
from lmadapt_torch.tensors import batch_size, find_ascending, map_batches, slices, sort_keys, take


class _Listed(NamedTuple):
    """An order's entries as the file has them; all [entries]."""

    file_keys: Tensor  # of the suffix's place in the file and the first word; ascending
    suffix_keys: Tensor  # of the first word and the suffix's id
    log_probs: Tensor
    log_backoffs: Tensor


class _SortedOrder(NamedTuple):
    """An order's n-grams by id; all [n-grams]."""

    keys: Tensor  # as in the index
    suffixes: Tensor
    log_probs: Tensor
    log_backoffs: Tensor  # empty at the highest order


class _Links(NamedTuple):
    """What the next order needs of this one."""

    ids: Tensor  # [entries] of each place in the file
    suffix_keys: Tensor  # [n-grams] by id, so ascending
    suffix_bits: int  # the low bits of those keys


def assemble_in_suffix_order(listings: list[list[NgramList]], n_words: int) -> BackoffModel | None:
    """`assemble`'s model; or None if an entry is out of order, or lacks a context or a suffix."""
    device = listings[0][0].words.device
    words = torch.arange(n_words, device=device)
    orders = [_SortedOrder(words, words[:0], *unigram_tables(listings[0]))]
    links = _Links(words.int(), words, 0)
    file_keys: list[Tensor] = []
    for order, parts in enumerate(listings[1:], 2):
        is_last = order == len(listings)
        if (listed := _listed(parts, file_keys, links.ids, n_words, is_last)) is None:
            return None
        file_keys = [] if is_last else [*file_keys, listed.file_keys]
        if (found := _by_id(listed, orders[-1].keys, links, is_last)) is None:
            return None
        orders.append(found[0])
        links = found[1]
        del listed, found
    del links
    keys, suffixes, log_probs, log_backoffs = zip(*orders, strict=True)
    index = NgramIndex.of(n_words, keys[1:]).with_suffixes(list(suffixes[1:]))
    return BackoffModel(index, log_probs, log_backoffs[:-1])


def _listed(
    parts: list[NgramList], lower_keys: list[Tensor], lower_ids: Tensor, n_words: int, is_last: bool
) -> _Listed | None:
    """Given the `file_keys` of each lower order from 2, and the ids of the entries just below."""
    bounds = [0, *accumulate(map(len, parts))]
    device = lower_ids.device
    file_keys = torch.empty(bounds[-1], dtype=torch.int64, device=device)
    suffix_keys = torch.empty_like(file_keys)
    scale = 1 << len(lower_ids).bit_length()

    def fill(number: int) -> bool:
        words = parts[number].words
        span = slice(bounds[number], bounds[number + 1])
        firsts = words[0].long()
        places = words[-1].long()
        for row, keys in enumerate(lower_keys, 2):
            places = find_ascending(keys, torch.add(words[-row], places, alpha=n_words))
        if bool((places < 0).any()):
            return False
        torch.add(firsts, places, alpha=n_words, out=file_keys[span])
        torch.add(take(lower_ids, places), firsts, alpha=scale, out=suffix_keys[span])
        return True

    has_suffixes = all(list(map_batches(fill, range(len(parts)), device)))
    if not has_suffixes or bool((file_keys[1:] <= file_keys[:-1]).any()):
        return None
    log_probs = torch.cat([part.log_probs for part in parts])
    log_backoffs = log_probs[:0] if is_last else torch.cat([part.log_backoffs for part in parts])
    return _Listed(file_keys, suffix_keys, log_probs, log_backoffs)


def _by_id(
    listed: _Listed, lower_keys: Tensor, lower: _Links, is_last: bool
) -> tuple[_SortedOrder, _Links] | None:
    suffix_keys, places = sort_keys(listed.suffix_keys)
    bits = len(lower_keys).bit_length()
    device = places.device
    ids = places.new_empty(0 if is_last else len(places), dtype=torch.int32)
    order = _SortedOrder(
        torch.empty_like(places),
        torch.empty_like(places, dtype=torch.int32),
        torch.empty_like(listed.log_probs),
        torch.empty_like(listed.log_backoffs),
    )

    def fill(part: slice) -> bool:
        """An n-gram's context is its first word, and then its suffix's context."""
        order.suffixes[part] = suffixes = suffix_keys[part] & (1 << bits) - 1
        of_suffix = take(lower_keys, suffixes)
        firsts = suffix_keys[part] >> bits
        contexts = find_ascending(
            lower.suffix_keys, contexts_of(of_suffix).add_(firsts, alpha=1 << lower.suffix_bits)
        )
        order.keys[part] = ngram_keys(contexts, words_of(of_suffix))
        order.log_probs[part] = take(listed.log_probs, places[part])
        if not is_last:
            order.log_backoffs[part] = take(listed.log_backoffs, places[part])
            numbers = torch.arange(part.start, part.stop, dtype=torch.int32, device=device)
            ids.scatter_(0, places[part], numbers)
        return int(contexts.min()) >= 0

    found = list(map_batches(fill, slices(len(places), batch_size(device, 1 << 17)), device))
    return (order, _Links(ids, suffix_keys, bits)) if all(found) else None
