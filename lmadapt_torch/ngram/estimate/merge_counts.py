"""Counting a corpus that is shared among ranks or cut into chunks."""

from collections.abc import Iterable, Iterator
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, SpillFile, Tables, merge_runs
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.ngram.estimate.count import OrderCounts, count_ngrams
from lmadapt_torch.ngram.index import contexts_of, ngram_keys, words_of
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import search_sorted, take
from lmadapt_torch.text import Corpus


def count_shards(
    corpus: Shards[Corpus], n_words: int, order: int, monitor: Monitor = NO_MONITOR
) -> Iterator[OrderCounts]:
    """Just what `count_ngrams` gives for the corpus in one piece, on every rank."""
    if corpus.is_single:
        yield from count_ngrams(corpus.chunk(0), n_words, order)
        return
    levels = monitor.checkpointed("counts", lambda _: Tables(_merged(corpus, n_words, order))).tree
    while levels:
        yield levels.pop(0)  # so that each can be freed


def _merged(corpus: Shards[Corpus], n_words: int, order: int) -> list[OrderCounts]:
    """Ids follow the words' order everywhere, so a chunk's n-grams stay sorted under new ids.

    While merging, a key is context * n_words + word, which sorts faster than the index's form.
    """
    workspace = corpus.workspace
    levels: list[SpillFile[OrderCounts]] = [workspace.keep() for _ in range(order)]
    for text in progress(corpus, "counting n-grams", len(corpus.rows)):
        for spilled, level in zip(levels, count_ngrams(text, n_words, order), strict=True):
            spilled.append(level)
        del level
    words = torch.arange(n_words, device=corpus.device)
    counts = torch.zeros_like(words, dtype=torch.int32)
    for level in levels.pop(0):
        counts += level.counts.to(corpus.device)
    merged = [OrderCounts(words, corpus.group.all_reduce(counts), torch.zeros_like(counts))]
    runs: Iterable[SortedRun | None] = [None] * len(corpus.rows)

    def finish(run: SortedRun) -> list[Tensor]:
        assert run.payload is not None
        return [indexed_keys(run.keys, n_words), run.values, run.payload]

    for _ in progress(range(len(levels)), "merging counts"):
        renumbered = partial(_renumbered, merged[-1].keys, n_words, corpus.device)
        kept = list(workspace.keep(map(renumbered, levels.pop(0), runs)))
        runs = kept
        merged.append(OrderCounts(*merge_runs(kept, workspace, finish)))
    return merged


def indexed_keys(keys: Tensor, n_words: int) -> Tensor:
    """The index's keys, from the form in which they are merged."""
    contexts = keys // n_words
    return ngram_keys(contexts, keys - contexts * n_words)


def _renumbered(
    all_lower: Tensor,
    n_words: int,
    device: torch.device,
    level: OrderCounts,
    lower: SortedRun | None,
) -> SortedRun:
    """A chunk's n-grams by the whole corpus's ids, given all keys and its run one order down."""
    ids = all_lower  # unigrams have the same ids everywhere
    level = level.to(device)
    if lower is not None:
        ids = search_sorted(all_lower, indexed_keys(lower.keys.to(device), n_words))
    keys = take(ids, contexts_of(level.keys)).mul_(n_words).add_(words_of(level.keys))
    return SortedRun(keys, level.counts, take(ids.int(), level.suffixes))
