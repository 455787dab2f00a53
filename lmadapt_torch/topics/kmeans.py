"""Spherical k-means: clusters of documents by the cosine between tf-idf vectors."""

from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.tensors import CSR
from lmadapt_torch.topics.centroids import group_sums, unit_columns

_DRAWS = 5


def spherical_kmeans(
    vectors: Shards[CSR],
    start: Tensor,
    n_clusters: int,
    max_passes: int,
    dev: CSR | None = None,
    monitor: Monitor = NO_MONITOR,
) -> Tensor:
    """The cluster [documents] of unit vectors [documents, words]. `dev` is only for the log.

    `start` [documents] gives the clusters of some documents, and -1 for the rest. They join the
    nearest, and then all documents move.
    """

    def centroids(clusters: Tensor) -> Tensor:
        return unit_columns(group_sums(vectors, CSR.one_hot(clusters, n_clusters)))

    def nearest(centres: Tensor) -> Tensor:
        found: Tensor = vectors.gather(lambda chunk: chunk.spmm(centres).argmax(1))
        return found

    def metrics(centres: Tensor, clusters: Tensor) -> Metrics:
        """The objective is the mean of 1 - cosine to the nearest centroid."""
        cosine = vectors.sum(lambda chunk: chunk.spmm(centres).amax(1).sum()) / vectors.n_rows
        shares = torch.bincount(clusters, minlength=n_clusters) / len(clusters)
        held_out = {} if dev is None else {"dev_error": 1 - dev.spmm(centres).amax(1).mean()}
        return {"objective": 1 - cosine, "weights": shares, **held_out}

    loop = TrainLoop(monitor, "kmeans", max_passes, vectors.n_rows)
    clusters = loop.resume(torch.where(start < 0, nearest(centroids(start)), start))
    for _ in loop:
        before = clusters
        centres = centroids(clusters)
        clusters = nearest(centres)
        loop.log(partial(metrics, centres, clusters))
        if torch.equal(clusters, before):
            break
        loop.checkpoint(clusters)
    return clusters


def kmeans_plus_plus(vectors: Shards[CSR], n_clusters: int, seed: int) -> Tensor:
    """Initial clusters by greedy k-means++ (Arthur and Vassilvitskii 2007).

    A few documents are drawn by their squared distance from the seeds so far. The one that most
    lowers the total distance is the next seed.
    """
    by_word = vectors.map(CSR.transposed)
    generator = torch.Generator().manual_seed(seed)
    # 1 - cosine; an empty document is no seed.
    distances = vectors.gather(lambda chunk: chunk.offsets.diff() > 0).double()
    start = torch.full_like(distances, -1, dtype=torch.int64)
    for cluster, draws in enumerate(torch.rand((n_clusters, _DRAWS), generator=generator)):
        totals = distances.cumsum(0)
        drawn = torch.searchsorted(totals, draws.to(vectors.device) * totals[-1], right=True)
        drawn = vectors.group.broadcast(drawn.clamp_(max=vectors.n_rows - 1))
        cosines = by_word.gather(partial(_cosines, vectors.select(drawn).all_rows())).T
        outcomes = distances.minimum((1 - cosines).clamp_(min=0))
        best = outcomes.sum(1).argmin()[None]  # as a tensor [1], so that the host does not wait
        distances = outcomes[best][0].index_fill_(0, drawn[best], 0)
        start.index_fill_(0, drawn[best], cluster)
    return start


def _cosines(drawn: CSR, by_word: CSR) -> Tensor:
    """The cosines [documents, drawn] with the drawn documents."""
    return drawn.spgemm(by_word).to_dense().T
