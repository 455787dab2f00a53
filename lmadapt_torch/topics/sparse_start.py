"""Where sparse LDA starts: each word of a document in the topics that are nearest the document.

The sparse step only tries topics that a document or a word already has, so it cannot undo a random
start. A few rounds of spherical k-means, with centroids cut to their main words, give a good one.
"""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, map_rows
from lmadapt_torch.tensors import CSR, ColumnWeights, hash_combine, take
from lmadapt_torch.text.tfidf import inverse_document_frequencies, tfidf_vectors
from lmadapt_torch.topics.centroids import sparse_group_sums
from lmadapt_torch.topics.sparse_step import Entries, KeptTopics

_ROUNDS = 3  # more gain nothing, on books or on news
_CENTROID_WORDS = 32
_OTHER_SHARES = 0.3  # of an entry, for all its topics but the nearest
_RESOLUTION = 1 << 10  # products of such fractions have exact sums, in any order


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


def first_topics(entries: Entries, vectors: CSR, topic_words: CSR, count: int) -> KeptTopics:
    """The `count` topics whose words [words, topics] are most like each entry's document."""
    places = torch.arange(count, device=entries.documents.device)
    if count == topic_words.width:
        topics = vectors.spgemm(topic_words).to_dense().argsort(dim=1, descending=True, stable=True)
    else:
        nearest = ColumnWeights.of_product(vectors, topic_words, count)
        assert nearest.columns is not None
        # A document that is near too few topics fills its places with pseudo-random ones.
        any_topics = hash_combine(entries.documents[:, None].expand(-1, count), places) >> 32
        topics = nearest.columns.where(nearest.weights > 0, any_topics % topic_words.width)
    other = round(_OTHER_SHARES / max(1, count - 1) * _RESOLUTION) / _RESOLUTION
    shares = torch.where(places > 0, other, 1 - other * (count - 1))
    documents = entries.by_word.columns
    return KeptTopics(take(topics.T.int(), documents), shares[:, None].repeat(1, len(documents)))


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
