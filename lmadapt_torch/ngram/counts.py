"""Counting a corpus's n-grams, one order from the last."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.ngram.index import ngram_keys, words_of
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    TensorTree,
    batch_size,
    batches,
    map_batches,
    offsets_of,
    rows_of,
    run_offsets,
    slices,
    sort_keys,
    take,
    where_true,
)
from lmadapt_torch.text import END, START, Corpus


@dataclass(frozen=True)
class OrderCounts(TensorTree):
    """The distinct n-grams of one order. The context and suffix of a unigram are both 0."""

    keys: Tensor  # [n-grams] int64, rising
    counts: Tensor  # [n-grams] int32
    suffixes: Tensor  # [n-grams] int32: the id, one order down, of all words but the first


def count_ngrams(corpus: Corpus, n_words: int, order: int) -> Iterator[OrderCounts]:
    """The counts of orders 1 to `order`.

    Positions stay sorted by the n-gram that ends there. One step to the right, that n-gram is the
    context, so the next order needs only small sorts within contexts.
    """
    words = _with_starts(corpus)
    counts = torch.bincount(words, minlength=n_words).int()
    positions, ids = sort_keys(words)[1].int(), words
    unigrams = torch.arange(n_words, device=words.device)
    level = OrderCounts(unigrams, counts, torch.zeros_like(counts))
    yield OrderCounts(unigrams, counts.masked_fill(unigrams == START, 0), level.suffixes)
    for higher in progress(range(2, order + 1), "counting n-grams"):
        level, positions, ids = _extend(level, positions, ids, words, n_words, higher == order)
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
    lower: OrderCounts, positions: Tensor, ids: Tensor, words: Tensor, n_words: int, last: bool
) -> tuple[OrderCounts, Tensor, Tensor]:
    """The next order's counts, sorted positions, and id at each position [padded tokens]."""
    offsets, bits = offsets_of(lower.counts), n_words.bit_length()

    def count(span: tuple[int, int]) -> tuple[OrderCounts, Tensor]:
        first, end = span
        contexts = rows_of(offsets[first : end + 1])
        going = where_true(take(words_of(lower.keys[first:end]) != END, contexts))
        here = take(positions[int(offsets[first]) : int(offsets[end])], going).add_(1)
        pairs, order = sort_keys(take(contexts, going).mul_(1 << bits).add_(take(words, here)))
        here, runs = take(here, order), run_offsets(pairs)
        pairs = take(pairs, runs[:-1])
        keys = ngram_keys((pairs >> bits).add_(first), pairs & ((1 << bits) - 1))
        return OrderCounts(keys, runs.diff().int(), take(ids, take(here, runs[:-1]))), here

    keys = torch.empty(len(positions), dtype=torch.int64, device=words.device)
    counts, suffixes = torch.empty_like(positions), torch.empty_like(positions)
    new_ids = ids if last else torch.empty_like(ids)
    new = filled = slice(0, 0)
    spans = batches(offsets, batch_size(words.device, 1 << 17))
    for part, here in map_batches(count, spans, words.device):
        new = slice(new.stop, new.stop + len(part.keys))
        keys[new], counts[new], suffixes[new] = part.keys, part.counts, part.suffixes
        if not last:
            filled = slice(filled.stop, filled.stop + len(here))
            positions[filled] = here  # always behind what is still to be read
            new_ids.scatter_(0, here.long(), torch.repeat_interleave(part.counts).add_(new.start))
    level = OrderCounts(keys[: new.stop], counts[: new.stop], suffixes[: new.stop])
    return level, positions[: filled.stop], new_ids
