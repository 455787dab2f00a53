"""Where sparse LDA starts, and how a topic that has died starts again."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, map_rows
from lmadapt_torch.tensors import CSR, ColumnWeights, hash_combine, rank_within, take, where_true
from lmadapt_torch.text.tfidf import inverse_document_frequencies, tfidf_vectors
from lmadapt_torch.topics.kmeans import sparse_group_sums

_ROUNDS = 3  # more gain nothing, on books or on news
_CENTROID_WORDS = 128
_RESOLUTION = 1 << 10  # products of such fractions have exact sums, in any order

_LEAST_SHARE = 0.05  # of the mean topic's tokens; a smaller one that leads no document is empty


def document_vectors(counts: Shards[CSR]) -> Shards[CSR]:
    """tf-idf at about unit length, [documents, words]."""
    idf = inverse_document_frequencies(counts.sum(CSR.column_nnz), counts.n_rows)
    return counts.map(lambda chunk: _rounded(tfidf_vectors(chunk, idf)))


def cluster_words(vectors: Shards[CSR], n_clusters: int, seed: int) -> CSR:
    """The main words of each cluster's centroid, [words, clusters]."""
    order = torch.randperm(vectors.n_rows, generator=torch.Generator().manual_seed(seed))
    seeds = order[:n_clusters].to(vectors.device)
    clusters = torch.full((vectors.n_rows,), -1, device=vectors.device)
    clusters[seeds] = torch.arange(len(seeds), device=vectors.device)
    centroids = _centroids(vectors, clusters, n_clusters)
    for _ in range(_ROUNDS):
        clusters = vectors.gather(partial(_nearest_cluster, centroids=centroids))
        centroids = _centroids(vectors, clusters, n_clusters)
    return centroids


def first_topics(documents: Tensor, vectors: CSR, topic_words: CSR, count: int) -> Tensor:
    """[documents, count] int32: the topics whose words [words, topics] are most like each one's.

    A document that is near too few has -1 for the rest, unless all topics have a place. One that is
    near none starts in a pseudo-random topic, by its number [documents] in the corpus.
    """
    n_topics = topic_words.width
    if count == n_topics:
        likeness = vectors.spgemm(topic_words).to_dense()
        return likeness.argsort(dim=1, descending=True, stable=True).int()
    nearest = ColumnWeights.of_product(vectors, topic_words, count)
    assert nearest.columns is not None
    topics = nearest.columns.masked_fill(nearest.weights <= 0, -1)
    any_topics = (hash_combine(documents, documents) >> 32) % n_topics
    topics[:, 0] = torch.where(topics[:, 0] < 0, any_topics, topics[:, 0])
    return topics.int()


def _rounded(matrix: CSR) -> CSR:
    return matrix.with_values((matrix.values * _RESOLUTION).round_().div_(_RESOLUTION))


def _nearest_cluster(vectors: CSR, centroids: CSR) -> Tensor:
    """Each document's nearest cluster, or -1 if it has no word of any centroid."""
    nearest = ColumnWeights.of_product(vectors, centroids, 1)
    assert nearest.columns is not None
    return nearest.columns[:, 0].masked_fill(nearest.weights[:, 0] <= 0, -1)


def _centroids(vectors: Shards[CSR], clusters: Tensor, n_clusters: int) -> CSR:
    def main_words(sums: CSR, _: slice) -> CSR:
        kept = sums.keep_largest(_CENTROID_WORDS)
        norms = kept.with_values(kept.values**2).row_sums().sqrt_().clamp_(min=1e-20)
        return _rounded(replace(kept, values=kept.values / take(norms, kept.rows)))

    sums = sparse_group_sums(vectors, CSR.one_hot(clusters, n_clusters))
    centroids = map_rows(main_words, sums, sums.width, vectors.workspace)
    return centroids.unpacked(vectors.device).transposed()


def main_topics(topics: Tensor, by_slot: Tensor) -> Tensor:
    """Each document's largest topic, or -1 if it has no words; from two of [documents, slots]."""
    best, slots = by_slot.max(1, keepdim=True)
    return topics.gather(1, slots).masked_fill_(best <= 0, -1)[:, 0].long()


def refilled(main: Tensor, sizes: Tensor) -> Tensor:
    """The main topics [documents], with none of the topics of these sizes [topics] left empty.

    In each round, the topics with the most documents each give every second one to an empty topic.
    It ends early only if no topic has two documents. With nothing to do, it returns `main` itself.
    """
    is_small = sizes < _LEAST_SHARE * sizes.mean()
    while True:
        members = torch.bincount(main + 1, minlength=len(sizes) + 1)[1:]
        empty = where_true(is_small & (members == 0))
        if not len(empty):
            return main
        most, donors = members.sort(descending=True, stable=True)
        if not (count := min(len(empty), int((most > 1).sum()))):
            return main
        heirs = torch.arange(-1, len(sizes), device=main.device)
        heirs.scatter_(0, donors[:count] + 1, empty[:count])
        order, ranks = rank_within(main + 1, sizes.new_zeros(len(main)))
        is_moved = torch.empty_like(ranks).scatter_(0, order, ranks) % 2 == 1
        main = torch.where(is_moved, take(heirs, main + 1), main)


def renamed(topics: Tensor, old: Tensor, new: Tensor) -> Tensor:
    """The topics [documents, slots], with each one's old [documents] and new one swapped."""
    old = old[:, None].int()
    new = new[:, None].int()
    return torch.where(topics == old, new, torch.where(topics == new, old, topics))
