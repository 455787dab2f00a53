"""LIMSI's topics (their section 3): clusters of keywords, and the articles that use them."""

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.tensors import CSR, take, top_indices, unique_inverse, where_true
from lmadapt_torch.text.tfidf import cooccurrence_counts

_FEWEST_CANDIDATES = 4500


def choose_keywords(counts: Shards[CSR], n_keywords: int) -> Tensor:
    """The columns, sorted, of counts [documents, words] with the highest idf times mean tf.

    Only words in many documents compete: the score favours the rarest, which few documents use.
    """
    document_frequency = counts.sum(CSR.column_nnz).clamp(min=1)
    mean_tf = counts.sum(CSR.column_sums) / document_frequency
    scores = (counts.n_rows / document_frequency).log10() * mean_tf
    candidates = top_indices(document_frequency, max(_FEWEST_CANDIDATES, n_keywords * 3 // 2))
    return take(candidates, top_indices(take(scores, candidates), n_keywords))


def cluster_keywords(counts: Shards[CSR], n_clusters: int) -> Tensor:
    """The cluster [keywords] of each column of counts [documents, keywords].

    A keyword's vector is its share of each keyword's articles, and a cluster's is the sum. In each
    round, clusters that are each other's nearest merge, the closest first, until `n_clusters` are
    left. Clusters of m and n keywords are (1 - cosine) m n / (m + n) apart, as in Ward's method.
    With the paper's plain counts, or its cosine alone, one cluster draws in most keywords.
    """
    cooccurrences = counts.sum(cooccurrence_counts)
    cooccurrences /= counts.sum(CSR.column_nnz).clamp(min=1)
    products = cooccurrences @ cooccurrences.T  # these add up as the vectors do
    clusters = torch.arange(len(cooccurrences), device=products.device)
    while (size := len(products)) > n_clusters:
        ids = torch.arange(size, device=products.device)
        scales = products.diagonal().rsqrt()
        cosines = (products * (scales[:, None] * scales)).nan_to_num_(0)
        inverse_sizes = 1 / torch.bincount(clusters)
        distances = cosines.neg_().add_(1).div_(inverse_sizes[:, None] + inverse_sizes)
        least, nearest = distances.fill_diagonal_(torch.inf).min(1)
        is_mutual = take(nearest, nearest) == ids
        later = where_true(is_mutual & (nearest < ids))  # of each pair, which joins the earlier
        if not len(later):  # rounding can leave the cosines a shade short of symmetric
            later = least.argmin()[None]
        closest = take(least, later).sort(stable=True).indices
        later = take(later, closest[: size - n_clusters])
        kept, merged = unique_inverse(ids.scatter_(0, later, take(nearest, later)))
        for _ in ("rows", "columns"):
            sums = products.new_zeros((len(kept), products.shape[1]))
            products = sums.index_add_(0, merged, products).T
        clusters = take(merged, clusters)
    return counts.group.broadcast(clusters)


def keyword_memberships(counts: Shards[CSR], clusters: Tensor, least: int, max_topics: int) -> CSR:
    """[documents, topics]: 1 where a document has `least` of a topic's keywords, or all of them."""
    sizes = torch.bincount(clusters)

    def enough(chunk: CSR) -> CSR:
        hits = CSR.from_coo(chunk.rows, take(clusters, chunk.columns), (len(chunk), len(sizes)))
        return hits.keep(hits.values >= take(sizes.clamp(max=least), hits.columns))

    hits = counts.gather(enough)
    # A large cluster is hit by chance, so a document in too many keeps the rarer ones.
    expected = take(hits.column_sums() + 1, hits.columns)
    chosen = hits.with_values(hits.values / expected.sqrt()).keep_largest(max_topics)
    return chosen.with_values(torch.ones_like(chosen.values))
