"""Counting a corpus's n-grams, each order from the one below."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.ngram.index import contexts_of, ngram_keys, words_of
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    TensorTree,
    batch_size,
    batches,
    lengths_to_offsets,
    map_batches,
    run_offsets,
    segment_ids,
    slices,
    sort_keys,
    take,
    where_true,
)
from lmadapt_torch.text import END, START, Corpus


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
    positions, tokens = sort_keys(words)[1].int(), ngram_keys(words, words)
    del words
    unigrams = torch.arange(n_words, device=corpus.device)
    level = OrderCounts(unigrams, counts, torch.zeros_like(counts))
    yield OrderCounts(unigrams, counts.masked_fill(unigrams == START, 0), level.suffixes)
    for higher in progress(range(2, order + 1), "counting n-grams"):
        level, positions, tokens = _extend(level, positions, tokens, n_words, higher == order)
        yield level


def _with_starts(corpus: Corpus) -> Tensor:
    """The corpus's words with <s> before each sentence."""
    words = corpus.words.new_full((len(corpus) + len(corpus.sentence_offsets),), START)
    done = 0
    for part in slices(len(corpus), batch_size(corpus.device, 1 << 18)):
        ends = (corpus.words[part] == END).long()
        places = (ends + 1).cumsum(0).sub_(ends).add_(done)
        words.scatter_(0, places, corpus.words[part])
        done = int(places[-1] + ends[-1])
    return words[:-1]


def _extend(
    lower: OrderCounts, positions: Tensor, tokens: Tensor, n_words: int, last: bool
) -> tuple[OrderCounts, Tensor, Tensor]:
    """The next order's counts, sorted positions, and tokens.

    Tokens [padded tokens] pack the id of the n-gram that ends at each with its word, so that one
    miss of the cache fetches both.
    """
    offsets, bits, device = lengths_to_offsets(lower.counts), n_words.bit_length(), tokens.device

    def count(span: tuple[int, int]) -> tuple[OrderCounts, Tensor]:
        first, end = span
        contexts = segment_ids(offsets[first : end + 1])
        going = where_true(take(words_of(lower.keys[first:end]) != END, contexts))
        here = take(positions[int(offsets[first]) : int(offsets[end])], going).add_(1)
        found = take(tokens, here)
        pairs, order = sort_keys(take(contexts, going).mul_(1 << bits).add_(words_of(found)))
        runs = run_offsets(pairs)
        found = take(found, take(order, runs[:-1]))
        keys = ngram_keys((take(pairs, runs[:-1]) >> bits).add_(first), words_of(found))
        return OrderCounts(keys, runs.diff().int(), contexts_of(found).int()), take(here, order)

    keys = torch.empty(len(positions), dtype=torch.int64, device=device)
    counts, suffixes = torch.empty_like(positions), torch.empty_like(positions)
    new = filled = slice(0, 0)
    spans = batches(offsets, batch_size(device, 1 << 17))
    for part, here in map_batches(count, spans, device):
        new = slice(new.stop, new.stop + len(part.keys))
        keys[new], counts[new], suffixes[new] = part.keys, part.counts, part.suffixes
        if not last:  # each position and token is read by one batch, so both change in place
            filled = slice(filled.stop, filled.stop + len(here))
            positions[filled] = here  # always behind what is still to be read
            ids = torch.arange(new.start, new.stop, device=device)
            packed = ngram_keys(ids, words_of(part.keys))
            tokens.scatter_(0, here.long(), take(packed, torch.repeat_interleave(part.counts)))
    level = OrderCounts(keys[: new.stop], counts[: new.stop], suffixes[: new.stop])
    return level, positions[: filled.stop], tokens
