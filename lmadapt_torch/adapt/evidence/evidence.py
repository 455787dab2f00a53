"""What is known at each position. A protocol builds it, and every adapter reads it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.cache_views import CacheView
from lmadapt_torch.ngram import NgramIndex
from lmadapt_torch.tensors import CSR, ColumnWeights, take, where_true
from lmadapt_torch.text import END, START, Corpus, previous_words
from lmadapt_torch.topics.model import TopicModel


@dataclass(frozen=True)
class KnownText:
    """A state is a set of positions that know the same text, such as all of one document."""

    text: Corpus  # one document for each state
    n_words: int  # the size of the model's vocabulary
    weights: Tensor | None = None  # [tokens] fractional counts, such as posteriors

    @cached_property
    def word_counts(self) -> CSR:
        """The count of each word, [states, vocabulary]."""
        return self._counts(self.weights)

    @property
    def cacheable_counts(self) -> CSR | None:
        """`word_counts`, if a unigram cache may be built on them."""
        return self.word_counts

    @cached_property
    def sizes(self) -> Tensor:
        """The tokens that each state knows, [states]."""
        if self.weights is None:
            return self.text.offsets.diff().float()
        return self.word_counts.row_sums()

    def feature_counts(self, topics: TopicModel) -> CSR:
        """Counts [states, vocabulary and names] of these topics' features."""
        roles = self.text.roles
        min_role = topics.settings.min_role
        if (roles is None or not min_role) and topics.names is None:
            return self.word_counts
        text = self.text.oov_to_unk(self.n_words)
        usable = (
            torch.ones_like(text.words, dtype=torch.bool) if roles is None else roles >= min_role
        )
        features = text.words
        width = self.n_words
        if topics.names is not None:
            features, usable = topics.names.merged(text, usable)
            width = width + len(topics.names)
        return self._weighted(
            features, usable * (1.0 if self.weights is None else self.weights), width
        )

    def topic_weights(self, topics: TopicModel) -> ColumnWeights:
        by_all_words = topics.log_unigrams is not None
        return topics.weigh(self.word_counts if by_all_words else self.feature_counts(topics))

    def ngram_counts(self, index: NgramIndex, order: int) -> list[CSR]:
        """Counts [states, n-grams] for the orders from 2. A state's text may stop in mid-sentence.

        An n-gram's weight is the least of its words' weights.
        """
        if order < 2:
            return []
        text = self.text
        places = torch.arange(len(text), device=text.device) + text.documents
        ended = text.words.new_full((len(text) + text.n_documents,), END)
        ended.scatter_(0, places, text.oov_to_unk(index.n_words).words)
        least = weights = (
            torch.ones_like(text.words).float() if self.weights is None else self.weights
        )
        opens = previous_words(text.words) == START
        counts = []
        ngrams = take(index.match(ended)[1][1:order], places)
        for ids, size in zip(ngrams, index.sizes[1:], strict=False):
            least = torch.where(opens, weights, weights.minimum(least.roll(1)))
            counts.append(self._weighted(ids, least * (ids >= 0), size))
        return counts

    def _counts(self, weights: Tensor | None) -> CSR:
        text = self.text.oov_to_unk(self.n_words)
        if weights is None:
            return text.word_counts(self.n_words)
        return self._weighted(text.words, weights, self.n_words)

    def _weighted(self, ids: Tensor, weights: Tensor, width: int) -> CSR:
        kept = where_true(weights > 0)
        shape = (self.text.n_documents, width)
        rows = take(self.text.documents, kept)
        return CSR.from_coo(rows, take(ids, kept), shape, take(weights, kept))


class TargetText(KnownText):
    """Known text that includes the words being scored, which a cache would only repeat."""

    @property
    def cacheable_counts(self) -> None:
        return None


@dataclass(frozen=True)
class Evidence:
    known: KnownText  # by state: for topics and retrieval, which are refreshed now and then
    states: Tensor  # [positions] non-decreasing
    cache: CacheView | None = None  # by position: exact n-gram counts, if the model keeps them
    strengths: Tensor | None = None  # [states] if not 1; see `interpolation.with_strength`
    inferred: Any = None  # for the adapter that is being asked, its `infer(known)`
