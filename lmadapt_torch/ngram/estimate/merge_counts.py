"""Counting a corpus that is shared among ranks or cut into chunks."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, merge_runs
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.ngram.estimate.count import OrderCounts, count_ngrams
from lmadapt_torch.ngram.index import contexts_of, ngram_keys, words_of
from lmadapt_torch.tensors import batch_size, slices, take
from lmadapt_torch.text import Corpus


def count_shards(
    corpus: Shards[Corpus], n_words: int, order: int, monitor: Monitor = NO_MONITOR
) -> Iterator[OrderCounts]:
    """Just what `count_ngrams` gives for the corpus in one piece, on every rank."""
    if corpus.is_single:
        yield from count_ngrams(corpus.chunk(0), n_words, order)
        return
    levels = monitor.checkpointed("counts", lambda _: _merged(corpus, n_words, order))
    while levels:
        yield levels.pop(0)  # so that each can be freed


def _merged(corpus: Shards[Corpus], n_words: int, order: int) -> list[OrderCounts]:
    """Ids follow the words' order everywhere, so a chunk's n-grams stay sorted under new ids.

    While merging, a key is context * n_words + word, which sorts faster than the index's form.
    """
    chunks = corpus.map(lambda text: list(count_ngrams(text, n_words, order)))
    words = torch.arange(n_words, device=corpus.device)
    counts = chunks.part(0).sum(lambda level: level.counts.clone())
    merged = [SortedRun(words, counts, torch.zeros_like(counts))]
    runs = corpus.with_chunks(SortedRun(words, counts) for _ in corpus.rows)
    for row in range(1, order):
        renumbered = partial(_renumbered, all_lower=merged[-1].keys, n_words=n_words)
        runs = chunks.part(row).map(renumbered, runs)
        merged.append(merge_runs(runs))
    for run in merged[1:]:
        for part in slices(len(run.keys), batch_size(corpus.device, 1 << 18)):
            run.keys[part] = ngram_keys(run.keys[part] // n_words, run.keys[part] % n_words)
    return [
        OrderCounts(run.keys, run.values, run.payload) for run in merged if run.payload is not None
    ]


def _renumbered(level: OrderCounts, lower: SortedRun, all_lower: Tensor, n_words: int) -> SortedRun:
    """A chunk's n-grams by the whole corpus's ids, given its run and all keys one order down."""
    ids = torch.searchsorted(all_lower, lower.keys)
    keys = take(ids, contexts_of(level.keys)).mul_(n_words).add_(words_of(level.keys))
    return SortedRun(keys, level.counts, take(ids.int(), level.suffixes))
