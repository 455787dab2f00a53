"""A Kneser-Ney model for each group of documents, all over one index."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.distributed import SortedRun, Workspace, map_rows, move_entries, sum_rows
from lmadapt_torch.distributed.sparse_tables import of_pieces, row_pieces
from lmadapt_torch.ngram.estimate.discounts import FALLBACK_DISCOUNTS, modified_discount_table
from lmadapt_torch.ngram.group_counts import GroupCounts
from lmadapt_torch.ngram.index import NgramIndex, Partition
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    CSR,
    ColumnWeights,
    PackedCSR,
    SampledMatrix,
    TensorTree,
    from_host,
    lengths_to_offsets,
    segment_sum,
    take,
    unique_inverse,
)
from lmadapt_torch.text import START


@dataclass(frozen=True)
class GroupModels(TensorTree):
    """p_k(w | h) = a_k(hw) + (1 - m_k(h)) p_k(w | h'). Both a and m are 0 where k saw nothing."""

    discounted: tuple[SampledMatrix, ...]  # for each order, a [n-grams, groups]
    masses: tuple[SampledMatrix, ...]  # for each order from 2, m [contexts, groups]
    floors: Tensor  # [groups] the uniform share that each gives every word

    @staticmethod
    def estimate(counts: GroupCounts, index: NgramIndex, workspace: Workspace) -> "GroupModels":
        """Estimates a model for each group.

        With whole counts, each is the model that its group's text would give alone.
        """
        tables = _adjusted_tables(counts, index, workspace)
        unigrams, mass = _unigrams(next(tables), workspace)
        discounted = [unigrams]
        masses = []
        for order, table in enumerate(progress(tables, "smoothing by topic", index.order - 1), 2):
            starts = [part.start for part in table.partitions(workspace.partition_size)]
            work = partial(_estimate, table, _discount_table(table, workspace), index.keys(order))
            pieces = workspace.concat(
                work, index.partitions(order, workspace.partition_size, starts)
            )
            discounted.append(of_pieces(pieces[:3], table.width, workspace))
            masses.append(of_pieces(pieces[3:], table.width, workspace))
        return GroupModels(
            tuple(map(SampledMatrix, discounted)),
            tuple(map(SampledMatrix, masses)),
            (1 - mass) / (index.n_words - 1),
        )

    def probs(
        self, contexts: Tensor, ngrams: Tensor, among: tuple[Tensor, ColumnWeights] | None = None
    ) -> Tensor:
        """Each group's probabilities [queries, groups].

        The ids of contexts and of n-grams are both [order, queries]. `among` has each query's state
        [queries], and the groups that are wanted in each state.
        """
        read = SampledMatrix.dense_rows
        floors = self.floors
        if among is not None and among[1].columns is not None:
            states, chosen = among
            read = partial(SampledMatrix.rows_at, states=states, chosen=chosen)
            floors = chosen.at(floors).index_select(0, states)
        probs = read(self.discounted[0], ngrams[0])
        probs.addcmul_((ngrams[0] != START).float()[:, None], floors)
        for row, masses in enumerate(self.masses, 1):
            probs.addcmul_(probs, read(masses, contexts[row]), value=-1)
            probs += read(self.discounted[row], ngrams[row])
        return probs


def _adjusted_tables(
    counts: GroupCounts, index: NgramIndex, workspace: Workspace
) -> Iterator[PackedCSR]:
    """For each order, adjusted counts [n-grams, groups]; see `estimate/adjust_counts.py`.

    A fractional count of a longer n-gram counts as that much of a continuation.
    """
    width = len(counts.sizes)
    device = workspace.device

    def continuations(order: int, longer: CSR, part: slice) -> SortedRun:
        suffixes = index.suffixes_of(order + 1, torch.arange(part.start, part.stop, device=device))
        cells = take(suffixes.long() * width, longer.rows).add_(longer.columns)
        return SortedRun.of(cells, longer.values.clamp(max=1))

    def adjusted(found: PackedCSR, raw: CSR, part: slice) -> CSR:
        rows = found.between(part, device)
        own = torch.arange(len(rows), device=device)
        return CSR.stack([rows, raw]).select(own + len(rows) * (rows.offsets.diff() == 0))

    for order, (table, longer) in enumerate(pairwise(t.sparse for t in counts.tables), 1):
        found = move_entries(partial(continuations, order), longer, (len(table), width), workspace)
        yield map_rows(partial(adjusted, found), table, width, workspace)
    yield counts.tables[-1].sparse


def _unigrams(table: PackedCSR, workspace: Workspace) -> tuple[PackedCSR, Tensor]:
    """a [words, groups], and m [groups]."""
    discounts = _discount_table(table, workspace)

    def column_sums(rows: CSR, _: slice) -> Tensor:
        return segment_sum(rows.columns, rows.values.double(), rows.width)

    def kept(rows: CSR, _: slice) -> CSR:
        return rows.with_values((_discounted(rows, discounts) / take(totals, rows.columns)).float())

    totals = sum_rows(column_sums, table, workspace)
    unigrams = map_rows(kept, table, table.width, workspace)
    return unigrams, sum_rows(column_sums, unigrams, workspace).float()


def _estimate(table: PackedCSR, discounts: Tensor, keys: Tensor, part: Partition) -> list[Tensor]:
    """The pieces of a [n-grams, groups] and of m [contexts, groups]."""
    rows = table.between(part.ngrams, discounts.device)
    width = table.width
    contexts = take(part.local_contexts(keys[part.ngrams].to(discounts.device)), rows.rows)
    cells, ranks = unique_inverse(contexts * width + rows.columns)
    totals = take(segment_sum(ranks, rows.values.double(), len(cells)), ranks)
    kept = _discounted(rows, discounts) / totals
    offsets = lengths_to_offsets(torch.bincount(cells // width, minlength=part.n_contexts))
    masses = CSR(offsets, cells % width, segment_sum(ranks, kept, len(cells)).float(), width)
    return [*row_pieces(rows.with_values(kept.float())), *row_pieces(masses)]


def _discount_table(counts: PackedCSR, workspace: Workspace) -> Tensor:
    """Each group's modified Kneser-Ney discounts for the counts 0 to 3, [groups * 4]."""

    def histograms(rows: CSR, _: slice) -> Tensor:
        cells = rows.columns.long() * 6 + rows.values.round().clamp_(max=5).long()
        return torch.bincount(cells, minlength=6 * rows.width)

    table, usable = modified_discount_table(sum_rows(histograms, counts, workspace).view(-1, 6))
    table = torch.where(usable[:, None], table, from_host(FALLBACK_DISCOUNTS, workspace.device))
    return pad(table.float(), (1, 0)).view(-1)


def _discounted(counts: CSR, table: Tensor) -> Tensor:
    """The counts [entries] less their discounts, which are interpolated for fractional counts."""
    capped = counts.values.clamp(max=3)
    below = capped.floor().clamp_(max=2)
    cells = counts.columns.long() * 4 + below.long()
    discounts = take(table, cells).lerp_(take(table, cells + 1), capped - below)
    return (counts.values - discounts).clamp_(min=0)
