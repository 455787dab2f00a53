"""Groups of documents: their sums and centroids, and spherical k-means over tf-idf vectors."""

from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, map_rows, sparse_sum, transposed
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.tensors import CSR, PackedCSR, SampledMatrix, take
from lmadapt_torch.text.tfidf import tfidf_vectors
from lmadapt_torch.topics.topic_matrix import TopicMatrix, column_sums, divided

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
