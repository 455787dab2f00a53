"""N-gram counts by group of documents: many models over one index."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, sparse_run, sparse_sum
from lmadapt_torch.tensors import (
    CSR,
    ColumnWeights,
    SampledMatrix,
    TensorTree,
    segment_sum,
    take,
    take_or_zero,
    where_true,
)
from lmadapt_torch.text import END, START


@dataclass(frozen=True)
class GroupCounts(TensorTree):
    """Any weighting t of the groups gives the counts c(hw) = sum_g t_g c_g(hw), on demand."""

    tables: tuple[SampledMatrix, ...]  # for each order, [n-grams, groups]
    sizes: Tensor  # [groups] tokens in each

    @staticmethod
    def count(ngrams: Tensor, groups: Tensor, n_ngrams: list[int], n_groups: int) -> "GroupCounts":
        """From each token's n-gram ids [order, tokens], or -1, and its group [tokens]."""
        tables = []
        for ids, size in zip(ngrams, n_ngrams, strict=False):
            present = where_true(ids >= 0)
            counts = CSR.from_coo(take(ids, present), take(groups, present), (size, n_groups))
            tables.append(SampledMatrix(counts))
        return GroupCounts(tuple(tables), torch.bincount(groups, minlength=n_groups).float())

    @staticmethod
    def sum(parts: Shards["GroupCounts"]) -> "GroupCounts":
        """Over chunks and ranks that have the same groups."""
        if parts.is_single:
            return parts.chunk(0)
        shapes: list[tuple[int, int]] = []

        def runs_of(counts: GroupCounts) -> tuple[list[SortedRun], Tensor]:
            shapes[:] = [(len(table.sparse), table.sparse.width) for table in counts.tables]
            return [sparse_run(table.sparse) for table in counts.tables], counts.sizes

        runs = parts.map(runs_of)
        tables = [
            SampledMatrix(sparse_sum(runs.part(0).part(row), shape))
            for row, shape in enumerate(shapes)
        ]
        return GroupCounts(tuple(tables), runs.part(1).sum(Tensor.clone))

    def among(self, groups: Tensor, n_groups: int) -> "GroupCounts":
        """These counts with their groups renumbered to the sorted ids [groups], of `n_groups`."""
        tables = [
            replace(sparse, columns=take(groups.int(), sparse.columns), width=n_groups)
            for sparse in (table.sparse for table in self.tables)
        ]
        return GroupCounts(
            tuple(map(SampledMatrix, tables)), segment_sum(groups, self.sizes, n_groups)
        )

    def regroup(self, memberships: CSR) -> "GroupCounts":
        """Counts by larger groups, from memberships [groups, larger groups]."""
        tables = [SampledMatrix(table.sparse.spgemm(memberships)) for table in self.tables]
        sizes = memberships.with_values(memberships.values * take(self.sizes, memberships.rows))
        return GroupCounts(tuple(tables), sizes.column_sums())

    @property
    def order(self) -> int:
        return len(self.tables)

    @cached_property
    def _pooled(self) -> list[Tensor]:
        return [table.sparse.row_sums() for table in self.tables]

    def pooled_contexts(self, contexts: Tensor) -> Tensor:
        """The count over all groups of each of contexts [order, positions]."""
        totals = [self.sizes.sum().expand(contexts.shape[1])]
        for row in range(1, self.order):
            totals.append(take_or_zero(self._pooled[row - 1], _counted_as(contexts, row)))
        return torch.stack(totals)

    def of_ngrams(
        self, ngrams: Tensor, states: Tensor, weights: ColumnWeights, sweep: bool = False
    ) -> Tensor:
        """Weighted counts [order, queries] of ngrams [order, queries] in states [queries]."""
        pairs = zip(self.tables, ngrams, strict=False)
        return torch.stack([table.dot(ids, states, weights, sweep) for table, ids in pairs])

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
    return ids + (ids == START) * (END - START) if row == 1 else ids
