"""What is known about the text being scored. A protocol builds it, and every adapter reads it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache
from lmadapt_torch.ngram import NgramIndex
from lmadapt_torch.tensors import CSR, take, where_true
from lmadapt_torch.text import END, START, Corpus, previous_words
from lmadapt_torch.topics.model import TopicModel

Result = TypeVar("Result")


@dataclass(frozen=True)
class Evidence:
    """Two views: coarse states for topics and retrieval, and exact n-grams for a cache."""

    text: Corpus  # one document for each state: the words that it knows
    states: Tensor  # [positions] never falling
    n_words: int  # the size of the model's vocabulary
    may_repeat: bool  # False where the evidence holds the answer, so that a cache must stay out
    cache: NgramCache | None  # the known n-grams, if there is a cache to use them
    owners: Tensor  # [positions] whose part of the cache each position sees
    running: Corpus | None = None  # the positions' own tokens, if each is known once it has passed
    weights: Tensor | None = None  # [text's tokens] how far each counts, if not in full
    more_owners: tuple[Tensor, ...] = ()  # each [positions]: further parts, which may be negative
    memo: dict[Hashable, Any] = field(default_factory=dict)  # may be shared, if the text is

    def once(self, work: Callable[["Evidence"], Result]) -> Result:
        """What an adapter's method draws from the states, kept for later batches of queries."""
        key = (id(getattr(work, "__self__", None)), work.__name__)
        if key not in self.memo:
            self.memo[key] = work(self)
        result: Result = self.memo[key]
        return result

    @cached_property
    def word_counts(self) -> CSR:
        """[states, vocabulary]"""
        return self._counts(self.weights)

    def feature_counts(self, topics: TopicModel) -> CSR:
        """[states, vocabulary], of the tokens that these topics go by."""
        roles, least = self.text.roles, topics.settings.min_role
        if roles is None or not least:
            return self.word_counts
        return self._counts((roles >= least) * (1.0 if self.weights is None else self.weights))

    @cached_property
    def sizes(self) -> Tensor:
        """The tokens that each state knows, [states]."""
        return (
            self.text.offsets.diff().float()
            if self.weights is None
            else self.word_counts.row_sums()
        )

    def _counts(self, weights: Tensor | None) -> CSR:
        text = self.text.oov_to_unk(self.n_words)
        if weights is None:
            return text.word_counts(self.n_words)
        return _tally(text, text.words, weights, self.n_words)


def ngram_counts(
    text: Corpus, index: NgramIndex, order: int, weights: Tensor | None = None
) -> list[CSR]:
    """Counts [documents, n-grams] for the orders from 2. A document may stop in mid-sentence.

    With weights [tokens], an n-gram counts as far as the least of its words does.
    """
    if order < 2:
        return []
    places = torch.arange(len(text), device=text.device) + text.documents
    ended = text.words.new_full((len(text) + text.n_documents,), END)
    ended.scatter_(0, places, text.oov_to_unk(index.n_words).words)
    least = own = torch.ones_like(text.words).float() if weights is None else weights
    opens, bags = previous_words(text.words) == START, []
    ngrams = take(index.match(ended)[1][1:order], places)
    for ids, size in zip(ngrams, index.sizes[1:], strict=False):
        least = torch.where(opens, own, own.minimum(least.roll(1)))
        bags.append(_tally(text, ids, least * (ids >= 0), size))
    return bags


def _tally(text: Corpus, ids: Tensor, weights: Tensor, size: int) -> CSR:
    kept, shape = where_true(weights > 0), (text.n_documents, size)
    return CSR.from_coo(take(text.documents, kept), take(ids, kept), shape, take(weights, kept))
