"""Counting a corpus's n-grams, each order from the one below."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.ngram.index import contexts_of, ngram_keys, words_of
from lmadapt_torch.tensors import (
    TensorTree,
    batches,
    fill_batches,
    lengths_to_offsets,
    map_batches,
    run_offsets,
    segment_ids,
    sort_keys,
    take,
    where_true,
    work_size,
)
from lmadapt_torch.text import END, START, Corpus

_BYTES_PER_TOKEN = 128  # of work in a batch


@dataclass(frozen=True)
class OrderCounts(TensorTree):
    """The distinct n-grams of one order. The context and suffix of a unigram are both 0."""

    keys: Tensor  # [n-grams] int64, sorted
    counts: Tensor  # [n-grams] int32
    suffixes: Tensor  # [n-grams] int32: the id, one order down, of all words but the first

    def read(self, part: slice, device: torch.device) -> list[Tensor]:
        """A slice of each field."""
        return [table[part].to(device) for table in (self.keys, self.counts, self.suffixes)]


def count_ngrams(corpus: Corpus, n_words: int, order: int) -> Iterator[OrderCounts]:
    """The counts of orders 1 to `order`.

    Positions stay sorted by the n-gram that ends there. One step to the right, that n-gram is the
    context, so the next order needs only small sorts within contexts.
    """
    words = _with_starts(corpus)
    counts = torch.bincount(words, minlength=n_words).int()
    positions = sort_keys(words)[1].int()
    tokens = words.long().mul_((1 << 32) + 1)
    del words
    unigrams = torch.arange(n_words, device=corpus.device)
    level = OrderCounts(unigrams, counts, torch.zeros_like(counts))
    yield OrderCounts(unigrams, counts.masked_fill(unigrams == START, 0), level.suffixes)
    for higher in range(2, order + 1):
        level, positions = _extend(level, positions, tokens, n_words, higher == order)
        yield level


def _with_starts(corpus: Corpus) -> Tensor:
    """The corpus's words with <s> before each sentence."""
    offsets = corpus.sentence_offsets
    words = corpus.words.new_full((len(corpus) + len(offsets) - 1,), START)

    def place(span: tuple[int, int]) -> None:
        first, last = (int(offsets[n]) for n in span)
        places = segment_ids(offsets[span[0] : span[1] + 1])
        places += torch.arange(first + span[0] + 1, last + span[0] + 1, device=corpus.device)
        words.scatter_(0, places, corpus.words[first:last])

    spans = batches(offsets, work_size(corpus.device, 1 << 18, _BYTES_PER_TOKEN))
    list(map_batches(place, spans, corpus.device))
    return words


def _extend(
    lower: OrderCounts, positions: Tensor, tokens: Tensor, n_words: int, last: bool
) -> tuple[OrderCounts, Tensor]:
    """The next order's counts and sorted positions.

    Tokens [padded tokens] pack the id of the n-gram that ends at each with its word, so that one
    miss of the cache fetches both. Each position and token is read by one batch, so both are
    brought up to the next order in place.
    """
    offsets = lengths_to_offsets(lower.counts)
    bits = n_words.bit_length()
    device = tokens.device
    keys = torch.empty(len(positions), dtype=torch.int64, device=device)
    counts = torch.empty_like(positions)
    suffixes = torch.empty_like(positions)

    def count(span: tuple[int, int]) -> tuple[tuple[OrderCounts, Tensor, Tensor], list[int]]:
        first, end = span
        contexts = segment_ids(offsets[first : end + 1])
        going = where_true(take(words_of(lower.keys[first:end]) != END, contexts))
        here = take(positions[int(offsets[first]) : int(offsets[end])], going).add_(1)
        found = take(tokens, here)
        pairs, order = sort_keys(words_of(found).add_(take(contexts, going), alpha=1 << bits))
        runs = run_offsets(pairs)
        found = take(found, take(order, runs[:-1]))
        new = ngram_keys((take(pairs, runs[:-1]) >> bits).add_(first), words_of(found))
        level = OrderCounts(new, runs.diff(), contexts_of(found))
        return (level, here[:0] if last else take(here, order), runs), [len(new), len(here)]

    def store(result: tuple[OrderCounts, Tensor, Tensor], places: list[slice]) -> None:
        level, here, runs = result
        new, filled = places
        keys[new] = level.keys
        counts[new] = level.counts
        suffixes[new] = level.suffixes
        if not last:
            positions[filled] = here  # always behind what is still to be read
            packed = ngram_keys(
                torch.arange(new.start, new.stop, device=device), words_of(level.keys)
            )
            tokens.scatter_(0, here.long(), take(packed, segment_ids(runs)))

    spans = batches(offsets, work_size(device, 1 << 17, _BYTES_PER_TOKEN))
    size, n_positions = fill_batches(count, store, spans, 2, device)
    return OrderCounts(keys[:size], counts[:size], suffixes[:size]), positions[:n_positions]
