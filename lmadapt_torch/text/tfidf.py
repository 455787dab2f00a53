"""Documents as tf-idf vectors, for clustering and for retrieval."""

from torch import Tensor

from lmadapt_torch.tensors import CSR, take


def inverse_document_frequencies(document_frequencies: Tensor, n_documents: int) -> Tensor:
    """idf = log((N + 1) / df), [words]; above zero even for a word that is in all N documents."""
    return ((n_documents + 1) / document_frequencies.clamp(min=1)).log()


def tfidf_vectors(counts: CSR, idf: Tensor) -> CSR:
    """(1 + log tf) idf at unit length, [documents, words]. A tf below 1 stays as it is."""
    tf = counts.values.clamp(min=1).log_().add_(counts.values.clamp(max=1))
    weights = tf * take(idf, counts.columns)
    norms = counts.with_values(weights**2).row_sums().sqrt().clamp(min=1e-20)
    return counts.with_values(weights / take(norms, counts.rows))
