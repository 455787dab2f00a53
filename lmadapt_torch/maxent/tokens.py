"""A text's tokens as max-ent sees them, and their division among chunks and ranks."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, Workspace
from lmadapt_torch.distributed.sorted_runs import concatenated, key_cuts, merged_ranges
from lmadapt_torch.ngram import NgramIndex
from lmadapt_torch.ngram.index import contexts_of
from lmadapt_torch.tensors import (
    TensorTree,
    batch_size,
    batches,
    run_starts,
    search_sorted,
    slices_by_work,
    sort_keys,
    take,
    take_or_zero,
    where_true,
)
from lmadapt_torch.text import UNKNOWN, Corpus

_BYTES_PER_NGRAM = 200  # of work on a `FeatureBatch`


@dataclass(frozen=True)
class TopicText(TensorTree):
    corpus: Corpus
    topics: Tensor  # [documents]


@dataclass(frozen=True)
class TrainingTokens:
    """The training tokens, in no particular order."""

    contexts: Tensor  # [order, tokens] ids in the index, or -1
    ngrams: Tensor  # [order, tokens] likewise
    topics: Tensor  # [tokens]

    @staticmethod
    def of(index: NgramIndex, text: TopicText, *, known_only: bool = False) -> "TrainingTokens":
        corpus = text.corpus
        spans = batches(corpus.offsets, batch_size(corpus.device, 1 << 20)) or [(0, 0)]
        matches = [index.match(corpus.between(*span).words) for span in spans]
        contexts, ngrams = (torch.cat(parts, 1) for parts in zip(*matches, strict=True))
        tokens = TrainingTokens(contexts, ngrams, take(text.topics, corpus.documents))
        return tokens.at(where_true(corpus.words != UNKNOWN)) if known_only else tokens

    def at(self, places: Tensor) -> "TrainingTokens":
        return TrainingTokens(
            *(take(part, places) for part in (self.contexts, self.ngrams, self.topics))
        )

    def by_context(self, index: NgramIndex) -> tuple[Tensor, "TrainingTokens"]:
        """Sorted by the last two words of their contexts, the nearer first; and those as keys.

        Tokens that differ in the last word then share no n-gram feature above the unigrams.
        """
        keys = self.contexts[min(1, index.order - 1)].long() << 32
        if index.order > 2:
            keys += contexts_of(take_or_zero(index.keys(2), self.contexts[2]))
        keys, order = sort_keys(keys)
        return keys, self.at(order)


def partitioned(index: NgramIndex, text: Shards[TopicText]) -> Iterator[TrainingTokens]:
    """This rank's chunks of all ranks' tokens, each with contexts of its own."""
    if text.is_single:
        yield TrainingTokens.of(index, text.chunk(0))
        return

    def run(chunk: TopicText) -> SortedRun:
        keys, tokens = TrainingTokens.of(index, chunk).by_context(index)
        return SortedRun(
            keys, tokens.topics, torch.cat([tokens.contexts, tokens.ngrams]).T.contiguous()
        )

    workspace = text.workspace
    runs = list(workspace.keep(map(run, text)))
    count = sum(text.group.all_gather(sum(len(each.keys) for each in runs)))
    size = workspace.chunk_size(count, _BYTES_PER_NGRAM * index.order)
    cuts = key_cuts([each.keys for each in runs], workspace, size)
    ranges = merged_ranges(runs, cuts, workspace, concatenated)
    for found in map(ranges, workspace.owned(range(len(cuts) + 1))):
        assert found.payload is not None
        ids = found.payload.T.contiguous()
        yield TrainingTokens(ids[: index.order], ids[index.order :], found.values)


def within_memory(
    tokens: TrainingTokens, index: NgramIndex, workspace: Workspace
) -> Iterator[TrainingTokens]:
    """This rank's chunks of tokens that all ranks have, cut by the n-grams after their contexts."""
    if not workspace.spills:
        yield tokens
        return
    tokens = tokens.by_context(index)[1]
    costs = torch.full_like(tokens.topics, index.order)
    for order, contexts in enumerate(tokens.contexts[1:].long(), 2):
        starts, ends = (
            search_sorted(index.keys(order), ids << 32) for ids in (contexts, contexts + 1)
        )
        costs += (ends - starts) * run_starts(contexts)
    size = workspace.chunk_size(int(costs.sum()), _BYTES_PER_NGRAM)
    for part in workspace.owned(slices_by_work(costs, size)):
        yield tokens.at(torch.arange(part.start, part.stop, device=costs.device))
