"""Sums, centroids and co-occurrences over groups of documents."""

from functools import partial

from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.tensors import CSR
from lmadapt_torch.text.tfidf import tfidf_vectors


def group_sums(rows: Shards[CSR], memberships: CSR) -> Tensor:
    """[width, groups]: rows [documents, width] summed by memberships [documents, groups]."""
    sums = rows.sum(
        lambda chunk, groups: groups.transpose()[0].spgemm(chunk).to_dense(),
        rows.shard(memberships),
    )
    return sums.T.contiguous()


def unit_columns(matrix: Tensor) -> Tensor:
    return matrix / matrix.square().sum(0).sqrt().clamp(min=1e-20)


def centroids_of(counts: Shards[CSR], idf: Tensor, memberships: CSR) -> Tensor:
    """[words, groups] at length 1, from counts [documents, words]."""
    return unit_columns(group_sums(counts.view(partial(tfidf_vectors, idf=idf)), memberships))
