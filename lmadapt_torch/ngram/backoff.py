"""The back-off model: what an ARPA file holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace, stack_rows
from lmadapt_torch.ngram.index import NgramIndex, Partition, contexts_of, words_of
from lmadapt_torch.tensors import (
    CSR,
    FEW_QUERIES,
    PackedCSR,
    TensorTree,
    batch_size,
    batches,
    lengths_to_offsets,
    subtrees,
    take,
    take_or_zero,
    to_host,
    where_true,
)
from lmadapt_torch.tensors.key_table import FEW_BISECTED
from lmadapt_torch.tensors.sampled_matrix import CACHE_BYTES
from lmadapt_torch.text import START, Corpus

_BYTES_PER_TOKEN = 200  # of work, as a batch is scored


@dataclass(frozen=True)
class BackoffModel(TensorTree):
    """p(w | h) is stored if the index has the n-gram hw, and is otherwise b(h) p(w | h').

    Here b is the back-off weight, and h' is h without its first word.
    """

    index: NgramIndex
    log_probs: tuple[Tensor, ...]  # for each order, [n-grams]; natural logs
    log_backoffs: tuple[Tensor, ...]  # for each order but the highest, [n-grams]
    memory: int | None = None  # bytes that work on it may take; not stored

    @property
    def order(self) -> int:
        return self.index.order

    @staticmethod
    def of_unigrams(log_probs: Tensor, order: int) -> "BackoffModel":
        """A model with no n-grams at the higher orders."""
        none = (log_probs[:0],) * (order - 1)
        index = NgramIndex.of(len(log_probs), [each.long() for each in none])
        return BackoffModel(
            index, (log_probs, *none), (torch.zeros_like(log_probs), *none)[: order - 1]
        )

    @staticmethod
    def of_tables(
        index: NgramIndex,
        log_probs: Sequence[Tensor],
        log_backoffs: Sequence[Tensor],
        workspace: Workspace,
    ) -> "BackoffModel":
        """A model with the unigrams' tables on the device, wherever the rest are."""
        probs, backoffs = (
            tuple(table if row else table.to(workspace.device) for row, table in enumerate(tables))
            for tables in (log_probs, log_backoffs)
        )
        return BackoffModel(index, probs, backoffs, workspace.memory)

    @property
    def device(self) -> torch.device:
        return self.log_probs[0].device

    def __post_init__(self) -> None:
        """Sets up the workspace at once, so that its limit holds for all work on the model."""
        if self.memory is not None:
            vars(self)["workspace"] = Workspace(self.device, self.memory)

    @cached_property
    def workspace(self) -> Workspace:
        """A workspace for this process alone."""
        return Workspace(self.device, self.memory)

    @property
    def cache_bytes(self) -> int:
        """The cache for each `SampledMatrix` of an adapter.

        A model has about two for each order.
        """
        room = self.workspace.cache_bytes
        return CACHE_BYTES if room is None else min(CACHE_BYTES, room // (2 * self.order))

    def large_tables(self) -> list[Tensor]:
        return [*self.log_probs[1:], *self.log_backoffs[1:]]

    @property
    def is_split(self) -> bool:
        """Whether it is on a device, but has left tables on the host."""
        tables = (table for node in subtrees(self) for table in node.large_tables())
        return not self.log_probs[0].is_cpu and any(table.is_cpu for table in tables)

    def score(self, corpus: Corpus) -> Tensor:
        """The log probability of each token, [tokens]."""
        offsets = corpus.sentence_offsets
        bounds = to_host(offsets)
        size = self.workspace.work_size(1 << 17, _BYTES_PER_TOKEN)
        ranges = batches(offsets, size) or [(0, 0)]
        parts = [corpus.words[bounds[first] : bounds[last]] for first, last in ranges]
        return torch.cat(list(self.workspace.map_partitions(self._score_sentences, parts)))

    def _score_sentences(self, words: Tensor) -> Tensor:
        scores = take(self.log_probs[0], words)
        for row, (positions, contexts, found, ids) in enumerate(self.index.walk(words), 1):
            scores.scatter_add_(0, positions, take(self.log_backoffs[row - 1], contexts))
            scores.scatter_(0, found, take(self.log_probs[row], ids))
        return scores

    def advance(self, contexts: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        """log p(w | h) [queries] of words [queries] after contexts [order - 1, queries].

        Also the ids [order, queries] of the n-grams that end there, which are the next contexts.
        """
        if len(words) <= batch_size(words.device, FEW_BISECTED):
            return self.advance_all(contexts, words)
        log_probs = take(self.log_probs[0], words)
        ngrams = words.new_full((self.order, len(words)), -1)
        ngrams[0] = words
        going = torch.arange(len(words), device=words.device)
        for row, ids in enumerate(contexts, 1):
            if not len(self.log_backoffs[row - 1]):
                break
            log_probs += take_or_zero(self.log_backoffs[row - 1], ids)
            if len(going):  # an n-gram is listed only if its suffix is
                found = self.index.find(row + 1, take(ids, going), take(words, going))
                hits = where_true(found >= 0)
                going = take(going, hits)
                found = take(found, hits)
                log_probs.scatter_(0, going, take(self.log_probs[row], found))
                ngrams[row].scatter_(0, going, found)
        return log_probs, ngrams

    def advance_all(self, contexts: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        """`advance` without a wait for the device: every word is looked up at every order."""
        log_probs = take(self.log_probs[0], words)
        ngrams = [words]
        for row, ids in enumerate(contexts.unbind(), 1):
            found = self.index.bisect(row + 1, ids, words)
            ngrams.append(found)
            if self.log_backoffs[row - 1].numel():
                backoffs = take(self.log_backoffs[row - 1], ids.clamp(min=0))
                log_probs += backoffs.masked_fill_(ids < 0, 0)
            if self.log_probs[row].numel():
                listed = take(self.log_probs[row], found.clamp(min=0))
                log_probs = log_probs.where(found < 0, listed)
        return log_probs, torch.stack(ngrams)

    def backoffs_at(self, contexts: Tensor) -> Tensor:
        """b(h) [order - 1, positions] of contexts [order, positions]; 1 for an unknown context."""
        logs = self.log_probs[0].new_empty((self.order - 1, contexts.shape[1]))
        for row, table in enumerate(self.log_backoffs):
            logs[row] = take_or_zero(table, contexts[row + 1])
        return logs.exp_()

    def probs_by_order(self, backoffs: Tensor, ngrams: Tensor) -> Tensor:
        """p(w | h) [order, queries] with h cut to each length, given `backoffs_at` the queries."""
        probs = backoffs.new_empty(ngrams.shape)
        rows = ngrams.unbind()
        by_order = probs.unbind()
        torch.exp(take(self.log_probs[0], rows[0]), out=by_order[0])
        for row, backoff in enumerate(backoffs, 1):
            torch.mul(by_order[row - 1], backoff, out=by_order[row])
            ids = rows[row]
            table = self.log_probs[row]
            if len(ids) <= FEW_QUERIES and len(table):
                listed = take(table, ids.clamp(min=0)).exp_()
                torch.where(ids < 0, by_order[row], listed, out=by_order[row])
            else:
                found = where_true(ids >= 0)
                by_order[row].scatter_(0, found, take(table, take(ids, found)).exp_())
        return probs

    def next_log_probs(self, contexts: Tensor) -> Tensor:
        """The next word's log probabilities [positions, words].

        The contexts are [order, positions].
        """
        logs = self.log_probs[0].repeat(contexts.shape[1], 1)
        for row in range(1, self.order):
            seen, positions, words = self.index.followers(row + 1, contexts[row])
            logs += take_or_zero(self.log_backoffs[row - 1], contexts[row])[:, None]
            logs[positions, words] = take(self.log_probs[row], seen)
        logs[:, START] = -torch.inf  # an ARPA file's value for it is only a placeholder
        return logs

    def excess(self, order: int, part: Partition) -> CSR:
        """p(w | h) - b(h) p(w | h') [contexts, words], for a partition of an order from 2.

        A sum over all words after h is this row's part, plus b(h) times the same sum after h'.
        """
        keys, suffixes = self.index.read(order, part, self.device)
        backoffs = take(self.log_backoffs[order - 2], contexts_of(keys))
        backed_off = backoffs.add_(take(self.log_probs[order - 2], suffixes)).exp_()
        values = self.log_probs[order - 1][part.ngrams].to(self.device).exp().sub_(backed_off)
        lengths = torch.bincount(part.local_contexts(keys), minlength=part.n_contexts)
        return CSR(lengths_to_offsets(lengths), words_of(keys).int(), values, self.index.n_words)

    def excesses(self) -> Iterator[CSR]:
        """The whole `excess` of each order from 2."""
        for order, (n_contexts, size) in enumerate(pairwise(self.index.sizes), 2):
            yield self.excess(order, Partition(slice(0, n_contexts), slice(0, size)))

    def excess_tables(self, right: CSR | None = None) -> list[PackedCSR]:
        """`excesses` as tables, each times right [words, columns] if that is given."""
        width = self.index.n_words if right is None else right.width

        def table(order: int) -> PackedCSR:
            def rows(part: Partition) -> CSR:
                excess = self.excess(order, part)
                return excess if right is None else excess.spgemm(right)

            parts = self.index.partitions(order, self.workspace.partition_size)
            return stack_rows(rows, parts, width, self.workspace)

        return list(map(table, range(2, self.order + 1)))
