"""Rankers by weighted term overlap: tf-idf cosine, and BM25 (Robertson and others 1995)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from torch import Tensor

from lmadapt_torch.ngram import BackoffModel, GroupCounts
from lmadapt_torch.retrieval.ranker import Ranker, RetrievalSettings, df_mask, postings_of
from lmadapt_torch.tensors import CSR, take
from lmadapt_torch.text.tfidf import inverse_document_frequencies, tfidf_vectors


@dataclass(frozen=True)
class TfIdf(Ranker):
    """The cosine between vectors of (1 + log tf) idf."""

    postings: CSR  # [words, documents]
    idf: Tensor  # [words] 0 for a word that is ignored

    @classmethod
    def fit(
        cls, counts: GroupCounts, background: BackoffModel, settings: RetrievalSettings
    ) -> Self:
        words = counts.tables[0].sparse
        mask = df_mask(words, settings.max_share)
        idf = inverse_document_frequencies(words.offsets.diff(), words.width) * mask
        unit = tfidf_vectors(words.transpose()[0], idf).transpose()[0]
        return cls(postings_of(unit, mask, settings.postings), idf)

    def score(self, queries: Sequence[CSR]) -> CSR:
        return tfidf_vectors(queries[0], self.idf).spgemm(self.postings)


@dataclass(frozen=True)
class BM25(Ranker):
    """The sum over query words of idf tf (k1 + 1) / (tf + k1 (1 - b + b length / mean length))."""

    postings: CSR  # [words, documents]
    k1: float

    @classmethod
    def fit(
        cls, counts: GroupCounts, background: BackoffModel, settings: RetrievalSettings
    ) -> Self:
        words, k1, b = counts.tables[0].sparse, settings.k1, settings.b
        df = words.offsets.diff()
        idf = ((words.width - df + 0.5) / (df + 0.5)).log1p()
        saturation = take(k1 * (1 - b + b * counts.sizes / counts.sizes.mean()), words.columns)
        weights = take(idf, words.rows) * words.values * (k1 + 1) / (words.values + saturation)
        mask = df_mask(words, settings.max_share)
        return cls(postings_of(words.with_values(weights), mask, settings.postings), k1)

    def score(self, queries: Sequence[CSR]) -> CSR:
        """Queries are long, so their term frequencies saturate as a document's do."""
        counts = queries[0].values
        saturated = queries[0].with_values(counts * (self.k1 + 1) / (counts + self.k1))
        return saturated.spgemm(self.postings)
