"""N-gram counts by group of documents: many models over one index."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.distributed import (
    Shards,
    SortedRun,
    SpillFile,
    Workspace,
    multiplied,
    packed,
    sparse_sum,
)
from lmadapt_torch.ngram.index import BYTES_PER_LOOK_UP, NgramIndex
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    CSR,
    ColumnWeights,
    SampledMatrix,
    TensorTree,
    batches,
    map_batches,
    segment_ids,
    take,
    to_host,
    work_size,
)
from lmadapt_torch.text import END, START, Corpus


@dataclass(frozen=True)
class GroupCounts(TensorTree):
    """Any weighting t of the groups gives the counts c(hw) = sum_g t_g c_g(hw), on demand."""

    tables: tuple[SampledMatrix, ...]  # for each order, [n-grams, groups]
    sizes: Tensor  # [groups] tokens in each

    @staticmethod
    def by_document(corpus: Shards[Corpus], index: NgramIndex) -> "GroupCounts":
        """Each document's counts of the corpus's n-grams that the index has."""
        workspace = corpus.workspace
        width = corpus.n_rows
        runs: list[SpillFile[SortedRun]] = [workspace.keep() for _ in index.sizes]
        texts = progress(corpus, "counting by document", len(corpus.rows))
        for text, numbers in zip(texts, corpus.rows, strict=True):
            documents = take(numbers.int(), segment_ids(text.offsets))
            for spilled, ids in zip(runs, ngram_ids(index, text), strict=True):
                run = SortedRun.of(ids.long().mul_(width).add_(documents))
                spilled.append(run.between(int((run.keys < 0).sum()), len(run.keys)))
            del documents, ids, run
        tables = []
        for size in progress(index.sizes, "merging counts by document"):
            counts = sparse_sum(list(runs.pop(0)), (size, width), workspace)
            tables.append(SampledMatrix(packed(counts, workspace)))
        return GroupCounts(tuple(tables), corpus.gather(lambda text: text.offsets.diff()).float())

    def regroup(self, memberships: CSR, workspace: Workspace) -> "GroupCounts":
        """Counts by larger groups, from memberships [groups, larger groups]."""
        tables = tuple(
            SampledMatrix(multiplied(table.sparse, memberships, workspace))
            for table in progress(self.tables, "counting by topic")
        )
        sizes = memberships.with_values(memberships.values * take(self.sizes, memberships.rows))
        return GroupCounts(tables, sizes.column_sums())

    @property
    def order(self) -> int:
        return len(self.tables)

    def pooled_contexts(self, contexts: Tensor) -> Tensor:
        """The count over all groups of each of contexts [order, positions]."""
        totals = [self.sizes.sum().expand(contexts.shape[1])]
        for row in range(1, self.order):
            totals.append(self.tables[row - 1].row_sums(_counted_as(contexts, row)))
        return torch.stack(totals)

    def of_ngrams(
        self, ngrams: Tensor, states: Tensor, weights: ColumnWeights, sweep: bool = False
    ) -> Tensor:
        """Weighted counts [order, queries] of ngrams [order, queries] in states [queries]."""
        pairs = zip(self.tables, ngrams, strict=False)
        return torch.stack([table.dot(ids, states, weights, sweep) for table, ids in pairs])

    def of_few(
        self, ngrams: Tensor, contexts: Tensor, states: Tensor, weights: ColumnWeights
    ) -> tuple[Tensor, Tensor]:
        """`of_ngrams` and `of_contexts` for one query a position, with one product an order."""
        counts = []
        totals = [take(weights.dot(self.sizes), states)]
        twice = states.repeat_interleave(2)
        for row, table in enumerate(self.tables[:-1]):
            ids = torch.stack([ngrams[row], _counted_as(contexts, row + 1)], 1)
            count, total = table.dot(ids.view(-1), twice, weights).view_as(ids).unbind(1)
            counts.append(count)
            totals.append(total)
        counts.append(self.tables[-1].dot(ngrams[self.order - 1], states, weights))
        return torch.stack(counts), torch.stack(totals)

    def of_contexts(
        self,
        contexts: Tensor,
        states: Tensor,
        weights: ColumnWeights,
        known: tuple[Tensor, Tensor] | None = None,
    ) -> Tensor:
        """The weighted count of all that follows each of contexts [order, positions].

        In running text a context is mostly the last position's n-gram, so the `known` n-grams and
        their counts, both [order, positions], are used again. Without those, it is a sweep.
        """
        totals = weights.weights.new_zeros((self.order, len(states)))
        totals[0] = take(weights.dot(self.sizes), states)
        for row in range(1, self.order):
            ids = _counted_as(contexts, row)
            if known is not None:
                same = (ids[1:] == known[0][row - 1, :-1]) & (states[1:] == states[:-1])
                totals[row, 1:] = known[1][row - 1, :-1] * same
                ids = torch.cat([ids[:1], ids[1:] | -same.int()])
            totals[row] += self.tables[row - 1].dot(ids, states, weights, known is None)
        return totals


def _counted_as(contexts: Tensor, row: int) -> Tensor:
    """A context is followed as often as it occurs, and <s> as often as </s> occurs."""
    ids = contexts[row]
    return torch.add(ids, ids == START, alpha=END - START) if row == 1 else ids


def ngram_ids(index: NgramIndex, text: Corpus) -> Tensor:
    """The ids of each token's n-grams, or -1; [order, tokens] int32."""
    ids = text.words.new_empty((index.order, len(text)))
    offsets = text.sentence_offsets
    bounds = to_host(offsets)

    def match(span: tuple[int, int]) -> None:
        part = slice(bounds[span[0]], bounds[span[1]])
        ids[:, part] = index.match(text.words[part])[1]

    size = work_size(text.device, 1 << 16, BYTES_PER_LOOK_UP + 8 * index.order)
    list(map_batches(match, batches(offsets, size), text.device))
    return ids
