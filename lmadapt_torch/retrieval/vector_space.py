"""Rankers by weighted term overlap: tf-idf cosine, and BM25 (Robertson and others 1995)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from torch import Tensor

from lmadapt_torch.distributed import Workspace, map_rows, sum_rows
from lmadapt_torch.ngram import BackoffModel, GroupCounts
from lmadapt_torch.retrieval.ranker import (
    Ranker,
    RetrievalSettings,
    df_mask,
    document_frequencies,
    postings_of,
)
from lmadapt_torch.tensors import CSR, PackedCSR, segment_sum, take
from lmadapt_torch.text.tfidf import inverse_document_frequencies, log_tf, tfidf_vectors


@dataclass(frozen=True)
class TfIdf(Ranker):
    """The cosine between vectors of (1 + log tf) idf."""

    postings: PackedCSR  # [words, documents]
    idf: Tensor  # [words] 0 for a word that is ignored

    @classmethod
    def fit(
        cls,
        counts: GroupCounts,
        background: BackoffModel,
        settings: RetrievalSettings,
        workspace: Workspace,
    ) -> Self:
        words = counts.tables[0].sparse
        df = document_frequencies(counts)
        mask = df_mask(df, words.width, settings.max_share)
        idf = inverse_document_frequencies(df, words.width) * mask

        def weights(rows: CSR, part: slice) -> Tensor:
            return log_tf(rows.values) * take(idf[part], rows.rows)

        def squares(rows: CSR, part: slice) -> Tensor:
            return segment_sum(rows.columns, weights(rows, part).double().square_(), rows.width)

        def postings(rows: CSR, part: slice) -> CSR:
            unit = rows.with_values(weights(rows, part) / take(norms, rows.columns))
            return postings_of(unit, mask[part], settings.postings)

        norms = sum_rows(squares, words, workspace).sqrt_().float().clamp_(min=1e-20)
        return cls(map_rows(postings, words, words.width, workspace), idf)

    @classmethod
    def of_documents(cls, counts: CSR, idf: Tensor) -> Self:
        """A ranker for a few documents [documents, words] of a collection with this idf."""
        vectors = tfidf_vectors(counts.keep(take(idf, counts.columns) > 0), idf)
        return cls(PackedCSR.of(vectors.transposed()), idf)

    def score(self, queries: Sequence[CSR], count: int | None = None) -> CSR:
        return self.postings.premultiplied(tfidf_vectors(queries[0], self.idf), count)


@dataclass(frozen=True)
class BM25(Ranker):
    """The sum over query words of idf tf (k1 + 1) / (tf + k1 (1 - b + b length / mean length))."""

    postings: PackedCSR  # [words, documents]
    k1: float

    @classmethod
    def fit(
        cls,
        counts: GroupCounts,
        background: BackoffModel,
        settings: RetrievalSettings,
        workspace: Workspace,
    ) -> Self:
        words = counts.tables[0].sparse
        k1 = settings.k1
        b = settings.b
        df = document_frequencies(counts)
        idf = ((words.width - df + 0.5) / (df + 0.5)).log1p()
        saturations = k1 * (1 - b + b * counts.sizes / counts.sizes.mean())
        mask = df_mask(df, words.width, settings.max_share)

        def postings(rows: CSR, part: slice) -> CSR:
            weights = take(idf[part], rows.rows) * rows.values * (k1 + 1)
            weights /= rows.values + take(saturations, rows.columns)
            return postings_of(rows.with_values(weights), mask[part], settings.postings)

        return cls(map_rows(postings, words, words.width, workspace), k1)

    def score(self, queries: Sequence[CSR], count: int | None = None) -> CSR:
        """Queries are long, so their term frequencies saturate as a document's do."""
        counts = queries[0].values
        saturated = queries[0].with_values(counts * (self.k1 + 1) / (counts + self.k1))
        return self.postings.premultiplied(saturated, count)
