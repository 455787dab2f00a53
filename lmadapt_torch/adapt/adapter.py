"""The shape of an adapter, and what it may learn from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence import Evidence
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.ngram import BackoffModel, GroupCounts
from lmadapt_torch.retrieval import RANKERS, Ranker, RetrievalSettings
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import ColumnWeights, SparseRows, TensorTree, batches, to_host
from lmadapt_torch.text import Corpus
from lmadapt_torch.topics import TopicModel, TopicSettings, fit_topics, seed_labels


@dataclass(frozen=True)
class TrainingData:
    """The corpus, and what several adapters would otherwise each work out from it."""

    corpus: Corpus
    names: pa.Array  # [documents]
    labels: Tensor  # [documents] the number of each one's given topic, or -1
    label_names: pa.Array  # [labels]
    dev: Corpus | None  # for an adapter that has something to tune
    background: BackoffModel
    topic_settings: TopicSettings
    retrieval_settings: RetrievalSettings
    seed: int

    @cached_property
    def ngrams(self) -> Tensor:
        """The ids of each token's n-grams, [order, tokens]."""
        parts = [self.corpus.between(*span) for span in batches(self.corpus.offsets, 1 << 20)]
        return torch.cat([self.background.index.match(part.words)[1] for part in parts], 1)

    @cached_property
    def word_counts(self) -> SparseRows:
        """[documents, vocabulary]"""
        return self.corpus.word_counts(self.background.index.n_words)

    @cached_property
    def topics(self) -> tuple[TopicModel, SparseRows]:
        """The topic model, and memberships [documents, topics]."""
        n_words = self.background.index.n_words
        return fit_topics(self.corpus, n_words, self.labels, self.topic_settings, self.seed)

    @property
    def topic_names(self) -> pa.Array:
        """[topics], if they start from labels; otherwise empty."""
        return self.label_names.take(to_host(seed_labels(self.labels, self.topic_settings)))

    @cached_property
    def document_counts(self) -> GroupCounts:
        corpus, sizes = self.corpus, self.background.index.sizes
        return GroupCounts.count(self.ngrams, corpus.documents, sizes, corpus.n_documents)

    @cached_property
    def topic_counts(self) -> GroupCounts:
        return self.document_counts.regroup(self.topics[1])

    @cached_property
    def ranker(self) -> Ranker:
        settings = self.retrieval_settings
        return RANKERS[settings.ranker].fit(self.document_counts, self.background, settings)


class Adapter(TensorTree, ABC):
    """A frozen dataclass that turns evidence into probabilities. Its fields are what is stored."""

    @classmethod
    @abstractmethod
    def fit(cls, data: TrainingData, settings: Any) -> Self: ...

    @abstractmethod
    def propose(self, evidence: Evidence, queries: Queries) -> Proposal: ...

    @property
    def tuned(self) -> Settings | None:
        """Its settings with what `fit` chose on the development text, if it chooses anything."""
        return None

    @property
    def state_size(self) -> int:
        """Cells of working memory for each state, by which batches are sized."""
        return 1


def weighted_counts(
    counts: GroupCounts, weights: ColumnWeights, evidence: Evidence, queries: Queries
) -> tuple[Tensor, Tensor]:
    """Counts of the n-grams [order, queries] and of their contexts [order, positions]."""
    sweep = queries.places is not None
    found = counts.of_ngrams(queries.ngrams, queries.spread(evidence.states), weights, sweep)
    known = None if sweep else (queries.ngrams, found)
    return found, counts.of_contexts(queries.contexts, evidence.states, weights, known)
