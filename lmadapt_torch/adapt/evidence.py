"""What is known about the text being scored. A protocol builds it, and every adapter reads it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.adapt.bag import NgramBag
from lmadapt_torch.ngram import NgramIndex
from lmadapt_torch.tensors import SparseRows, take, where_true
from lmadapt_torch.text import END, Corpus
from lmadapt_torch.topics import TopicModel

Result = TypeVar("Result")


@dataclass(frozen=True)
class Evidence:
    """Two views: coarse states for topics and retrieval, and exact n-grams for a cache."""

    text: Corpus  # one document for each state: the words that it knows
    states: Tensor  # [positions] never falling
    n_words: int  # the size of the model's vocabulary
    may_repeat: bool  # False where the evidence holds the answer, so that a cache must stay out
    bag: NgramBag | None  # the known n-grams, if there is a cache to use them
    owners: Tensor  # [positions] whose part of the bag each position sees
    running: Corpus | None = None  # the positions' own tokens, if each is known once it has passed
    memo: dict[Hashable, Any] = field(default_factory=dict)  # may be shared, if the text is

    def once(self, work: Callable[["Evidence"], Result]) -> Result:
        """What an adapter's method draws from the states, kept for later batches of queries."""
        key = (id(getattr(work, "__self__", None)), work.__name__)
        if key not in self.memo:
            self.memo[key] = work(self)
        result: Result = self.memo[key]
        return result

    @cached_property
    def word_counts(self) -> SparseRows:
        """[states, vocabulary]"""
        return self.text.within(self.n_words).word_counts(self.n_words)

    def feature_counts(self, topics: TopicModel) -> SparseRows:
        """[states, vocabulary], of the tokens that these topics go by."""
        roles, least = self.text.roles, topics.settings.least_role
        if roles is None or not least:
            return self.word_counts
        return self.text.only(roles >= least).within(self.n_words).word_counts(self.n_words)

    @cached_property
    def sizes(self) -> Tensor:
        """The tokens that each state knows, [states]."""
        return self.text.offsets.diff().float()


def ngram_counts(text: Corpus, index: NgramIndex, order: int) -> list[SparseRows]:
    """Counts [documents, n-grams] for the orders from 2. A document may stop in mid-sentence."""
    if order < 2:
        return []
    places = torch.arange(len(text), device=text.device) + text.documents
    ended = text.words.new_full((len(text) + text.n_documents,), END)
    ended.scatter_(0, places, text.within(index.n_words).words)
    bags = []
    for ids, size in zip(
        take(index.match(ended)[1][1:order], places), index.sizes[1:], strict=False
    ):
        found = where_true(ids >= 0)
        shape = (text.n_documents, size)
        bags.append(SparseRows.tally(take(text.documents, found), take(ids, found), shape))
    return bags
