"""Sums, centroids and co-occurrences over groups of documents."""

from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, map_rows, sparse_sum, transposed
from lmadapt_torch.tensors import CSR, PackedCSR, SampledMatrix, take
from lmadapt_torch.text.tfidf import tfidf_vectors
from lmadapt_torch.topics.topic_matrix import TopicMatrix, column_sums, divided


def group_sums(rows: Shards[CSR], memberships: CSR) -> Tensor:
    """[width, groups]: rows [documents, width] summed by memberships [documents, groups]."""
    sums = rows.sum(
        lambda chunk, groups: groups.transposed().spgemm(chunk).to_dense(),
        rows.shard(memberships),
    )
    return sums.T.contiguous()


def sparse_group_sums(rows: Shards[CSR], memberships: CSR) -> PackedCSR:
    """[groups, width]: the transpose of `group_sums`, for many groups."""
    width = rows.chunk(0).width

    def run(chunk: CSR, groups: CSR) -> SortedRun:
        terms = chunk.select(groups.rows)
        cells = take(groups.columns.long() * width, terms.rows).add_(terms.columns)
        return SortedRun.of(cells, take(groups.values, terms.rows).double().mul_(terms.values))

    runs = rows.map(run, rows.shard(memberships))
    return sparse_sum(runs.chunks(), (memberships.width, width), rows.workspace)


def unit_columns(matrix: Tensor) -> Tensor:
    return matrix / matrix.square().sum(0).sqrt().clamp(min=1e-20)


def centroids_of(
    counts: Shards[CSR], idf: Tensor, memberships: CSR, *, sparse: bool = False
) -> Tensor | TopicMatrix:
    """Centroids [words, groups] at length 1, from counts [documents, words]."""
    vectors = counts.view(partial(tfidf_vectors, idf=idf))
    workspace = counts.workspace
    if not sparse:
        return unit_columns(group_sums(vectors, memberships))
    sums = transposed(sparse_group_sums(vectors, memberships), workspace)
    lengths = column_sums(sums, workspace, power=2).sqrt_().clamp_(min=1e-20)
    return TopicMatrix(divided(sums, lengths, workspace), torch.zeros_like(lengths))


def smoothed(sums: Tensor, overall: Tensor, eta: float) -> Tensor:
    """p(word | group) from counts [words, groups], with a Dirichlet prior by corpus frequency."""
    sums = sums + (overall / overall.mean() * eta)[:, None]
    return sums / sums.sum(0)


def group_unigrams(
    counts: Shards[CSR], memberships: CSR, eta: float, *, sparse: bool
) -> Tensor | TopicMatrix:
    """The log of `smoothed`, [words, groups], from counts [documents, words].

    The sparse form leaves out the log of each word's prior, which is the same in all groups.
    """
    if not sparse:
        dense = group_sums(counts, memberships)
        return smoothed(dense, dense.sum(1) + 0.5, eta).log_()
    workspace = counts.workspace
    overall = counts.sum(CSR.column_sums) + 0.5
    priors = overall / overall.mean() * eta
    sums = transposed(sparse_group_sums(counts, memberships), workspace)

    def above_prior(rows: CSR, part: slice) -> CSR:
        return rows.with_values((rows.values / take(priors[part], rows.rows)).log1p_())

    cells = SampledMatrix(map_rows(above_prior, sums, sums.width, workspace))
    return TopicMatrix(cells, -(column_sums(sums, workspace) + priors.sum()).log_())
