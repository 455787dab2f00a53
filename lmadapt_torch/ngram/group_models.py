"""A Kneser-Ney model for each group of documents, all over one index."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.ngram.estimate.adjust_counts import adjusted_counts
from lmadapt_torch.ngram.estimate.discounts import FALLBACK_DISCOUNTS, modified_discount_table
from lmadapt_torch.ngram.group_counts import GroupCounts
from lmadapt_torch.ngram.index import NgramIndex, contexts_of
from lmadapt_torch.tensors import (
    CSR,
    SampledMatrix,
    TensorTree,
    from_host,
    segment_sum,
    sort_keys,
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
    def estimate(counts: GroupCounts, index: NgramIndex) -> "GroupModels":
        """With whole counts, each is the model that its group's text would give alone."""
        discounted, masses = [], []
        for order, table in enumerate(_adjusted_tables(counts, index), 1):
            rows, width = table.rows, table.width
            contexts = contexts_of(take(index.keys(order), rows)) if order > 1 else rows * 0
            cells, ranks = unique_inverse(contexts * width + table.columns)
            totals = take(segment_sum(ranks, table.values.double(), len(cells)), ranks)
            kept = (table.values - _discounts(table)).clamp_(min=0) / totals
            shape = (index.sizes[order - 2] if order > 1 else 1, width)
            mass = segment_sum(ranks, kept, len(cells)).float()
            discounted.append(SampledMatrix(table.with_values(kept.float())))
            masses.append(SampledMatrix(CSR.from_coo(cells // width, cells % width, shape, mass)))
        floors = (1 - masses[0].sparse.to_dense()[0]) / (index.n_words - 1)
        return GroupModels(tuple(discounted), tuple(masses[1:]), floors)

    def probs(self, contexts: Tensor, ngrams: Tensor) -> Tensor:
        """[queries, groups], for the ids of contexts and of n-grams, both [order, queries]."""
        probs = self.discounted[0].dense_rows(ngrams[0])
        probs.addcmul_((ngrams[0] != START).float()[:, None], self.floors)
        for row, masses in enumerate(self.masses, 1):
            probs.addcmul_(probs, masses.dense_rows(contexts[row]), value=-1)
            probs += self.discounted[row].dense_rows(ngrams[row])
        return probs


def _adjusted_tables(counts: GroupCounts, index: NgramIndex) -> Iterator[CSR]:
    """For each order, adjusted counts [n-grams, groups]. Each entry is an n-gram of one group."""
    for order in range(1, counts.order):
        table, longer = counts.tables[order - 1].sparse, counts.tables[order].sparse
        cells, by_cell = sort_keys(table.rows * table.width + table.columns)
        shorter = take(index.suffixes[order - 1], longer.rows).long()
        suffixes = torch.searchsorted(cells, shorter.mul_(table.width).add_(longer.columns))
        values = adjusted_counts(take(table.values, by_cell), suffixes, longer.values.clamp(max=1))
        yield CSR(table.offsets, take(table.columns, by_cell), values, table.width)
    yield counts.tables[-1].sparse


def _discounts(counts: CSR) -> Tensor:
    """Modified Kneser-Ney discounts [entries] by group, interpolated for fractional counts."""
    groups, device = counts.columns.long(), counts.values.device
    cells = groups * 6 + counts.values.round().clamp_(max=5).long()
    table, usable = modified_discount_table(
        torch.bincount(cells, minlength=6 * counts.width).view(-1, 6)
    )
    table = torch.where(usable[:, None], table, from_host(FALLBACK_DISCOUNTS, device))
    table, capped = pad(table.float(), (1, 0)).view(-1), counts.values.clamp(max=3)
    below = capped.floor().clamp_(max=2)
    cells = groups * 4 + below.long()
    return take(table, cells).lerp_(take(table, cells + 1), capped - below)
