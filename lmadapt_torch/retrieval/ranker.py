"""The interface of a ranker, its settings, and the weighting of what it retrieves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

import torch
from pydantic import Field
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.ngram import BackoffModel, GroupCounts
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import CSR, ColumnWeights, TensorTree, take
from lmadapt_torch.text import SPECIAL_TOKENS

_BINS = 64
_FEW_DOCUMENTS = 20  # a term in no more documents than this is never too common


class RetrievalSettings(Settings):
    ranker: Literal["tfidf", "bm25", "kl", "mutual-information"] = "tfidf"
    count: int | None = Field(default=96, ge=1)  # the most documents to use
    threshold: float | None = None  # the least score to use, on the ranker's own scale
    power: float = Field(default=2, ge=0)  # a document's weight is its relative score to this power
    min_weight: float = Field(default=0.005, ge=0, lt=1)
    merge: Literal["interpolate", "map"] = "interpolate"
    map_weight: float = Field(default=50, gt=0)  # what a retrieved count is worth in merging
    max_share: float = Field(default=0.4, gt=0, le=1)  # terms in more documents are ignored
    postings: int | None = Field(default=128, ge=1)  # a term leads to this many best documents
    candidates: int = Field(default=256, ge=1)  # kl; so many, or `count`, are scored exactly
    query_order: int = Field(default=1, ge=1, le=3)  # kl
    order_weight: float = Field(default=0.25, gt=0, le=1)  # kl; of each order against the one below
    k1: float = Field(default=1.2, ge=0)  # bm25
    b: float = Field(default=0.75, ge=0, le=1)  # bm25
    content_words: int = Field(default=4000, ge=1)  # mutual-information
    keyword_threshold: float = 0.3  # mutual-information


class Ranker(TensorTree, ABC):
    """A frozen dataclass that scores documents for many queries at once."""

    @classmethod
    @abstractmethod
    def fit(
        cls,
        counts: GroupCounts,
        background: BackoffModel,
        settings: RetrievalSettings,
        workspace: Workspace,
    ) -> Self:
        """Builds the ranker from n-gram counts by document."""

    @abstractmethod
    def score(self, queries: Sequence[CSR], count: int | None = None) -> CSR:
        """Scores [queries, documents], from counts [queries, n-grams] for each order up to `order`.

        A document that has nothing to do with a query has no entry. With a `count`, those below
        the best so many may have none either.
        """

    @property
    def order(self) -> int:
        return 1

    def relative(self, scores: CSR, best: Tensor) -> Tensor:
        """Scores [entries] on a scale from 0 to 1, where 1 is their query's best [queries]."""
        return scores.values / take(best.clamp(min=1e-20), scores.rows)


def weigh_documents(
    ranker: Ranker, scores: CSR, settings: RetrievalSettings
) -> tuple[ColumnWeights, Tensor]:
    """Weights on the documents that score well enough, and each query's best score [queries]."""
    best = scores.row_maxima()
    relative = ranker.relative(scores, best)
    good = relative >= (settings.min_weight ** (1 / settings.power) if settings.power else 0)
    if settings.threshold is not None:
        good &= scores.values >= settings.threshold
    if settings.count is not None:
        good &= top_candidates(scores.rows, relative, len(scores), settings.count)
    chosen = ColumnWeights.largest(scores.with_values(relative).keep(good), settings.count)
    return replace(chosen, weights=chosen.weights**settings.power * (chosen.weights > 0)), best


def top_candidates(rows: Tensor, relative: Tensor, n_rows: int, count: int) -> Tensor:
    """True [entries] for each row's `count` best and a few more, so that only those are sorted."""
    bins = (1 - relative).mul_(_BINS).clamp_(0, _BINS - 1).long()
    cells = bins.add_(rows, alpha=_BINS)
    sizes = torch.bincount(cells, minlength=n_rows * _BINS).view(-1, _BINS)
    return take((sizes.cumsum(1).sub_(sizes) < count).view(-1), cells)


def df_mask(lengths: Tensor, n_documents: int, max_share: float, first: int | None = 0) -> Tensor:
    """True [terms] for those whose document frequencies [terms] are within the limit.

    `first` is the first term's id, if the terms are words: a special token is no term.
    """
    mask = (lengths > 0) & (lengths <= max(_FEW_DOCUMENTS, max_share * n_documents))
    if first is not None:
        mask[: max(0, len(SPECIAL_TOKENS) - first)] = False
    return mask


def document_frequencies(counts: GroupCounts) -> Tensor:
    """The number of documents that have each word, [words]."""
    words = counts.tables[0].sparse
    return words.lengths(slice(0, len(words)), counts.sizes.device)


def postings_of(weights: CSR, mask: Tensor, limit: int | None) -> CSR:
    """The inverted index [terms, documents], for the terms in the mask and their top documents."""
    kept = weights.keep(take(mask, weights.rows))
    return kept if limit is None else kept.keep_largest(limit)
