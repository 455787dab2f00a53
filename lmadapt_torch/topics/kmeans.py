"""Spherical k-means: clusters of documents by the cosine between tf-idf vectors."""

import torch
from torch import Tensor

from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import SparseRows
from lmadapt_torch.topics.vectors import group_sums, unit_columns

_DRAWS = 5


def spherical_kmeans(vectors: SparseRows, start: Tensor, n_clusters: int, passes: int) -> Tensor:
    """The cluster [documents] of unit vectors [documents, words].

    `start` [documents] gives the clusters of some documents, and -1 for the rest. They join the
    nearest, and then all documents move for up to `passes`.
    """

    def nearest(clusters: Tensor) -> Tensor:
        centroids = unit_columns(group_sums(vectors, SparseRows.one_hot(clusters, n_clusters)))
        return vectors.times(centroids).argmax(1)

    clusters = torch.where(start < 0, nearest(start), start)
    for _ in progress(range(passes), "clustering"):
        clusters, before = nearest(clusters), clusters
        if torch.equal(clusters, before):
            break
    return clusters


def spread_seeds(vectors: SparseRows, n_clusters: int, seed: int) -> Tensor:
    """A `start` by greedy k-means++.

    A few documents are drawn by their squared distance from the seeds so far. The one that brings
    all documents closest is the next seed.
    """
    device, by_word = vectors.values.device, vectors.transpose()[0]
    generator = torch.Generator().manual_seed(seed)
    distances = (vectors.offsets.diff() > 0).double()  # 1 - cosine; an empty document is no seed
    start = torch.full_like(distances, -1, dtype=torch.int64)
    for cluster, draws in enumerate(torch.rand((n_clusters, _DRAWS), generator=generator)):
        totals = distances.cumsum(0)
        drawn = torch.searchsorted(totals, draws.to(device) * totals[-1], right=True)
        cosines = vectors.select(drawn.clamp_(max=len(vectors) - 1)).times_sparse(by_word).dense()
        outcomes = distances.minimum((1 - cosines).clamp_(min=0))
        best = outcomes.sum(1).argmin()[None]
        distances = outcomes[best][0].index_fill_(0, drawn[best], 0)
        start.index_fill_(0, drawn[best], cluster)
    return start
