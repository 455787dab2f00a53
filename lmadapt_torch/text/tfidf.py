"""Documents as tf-idf vectors, and the words that share them, for clustering and for retrieval."""

from torch import Tensor

from lmadapt_torch.tensors import CSR, slices, take

_BATCH_WORDS = 256


def inverse_document_frequencies(document_frequencies: Tensor, n_documents: int) -> Tensor:
    """idf = log((N + 1) / df), [words]; above zero even for a word that is in all N documents."""
    return ((n_documents + 1) / document_frequencies.clamp(min=1)).log()


def log_tf(counts: Tensor) -> Tensor:
    """1 + log tf. A tf below 1 stays as it is."""
    return counts.clamp(min=1).log_().add_(counts.clamp(max=1))


def tfidf_vectors(counts: CSR, idf: Tensor) -> CSR:
    """(1 + log tf) idf at unit length, [documents, words]."""
    weights = log_tf(counts.values) * take(idf, counts.columns)
    norms = counts.with_values(weights**2).row_sums().sqrt().clamp(min=1e-20)
    return counts.with_values(weights / take(norms, counts.rows))


def cooccurrence_counts(counts: CSR) -> Tensor:
    """[words, words]: how many rows of counts [documents, words] have both."""
    present = counts.with_values((counts.values > 0).float())
    by_word = present.transposed()
    together = counts.values.new_empty((counts.width,) * 2)
    for part in slices(counts.width, _BATCH_WORDS):
        together[part] = by_word.between(part.start, part.stop).spgemm(present).to_dense()
    return together
