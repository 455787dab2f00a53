"""What adapters are fitted on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar, cast

import pyarrow as pa
from torch import Tensor

from lmadapt_torch.distributed import Shards, Workspace
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.ngram import BackoffModel, GroupCounts
from lmadapt_torch.ngram.group_counts import ngram_ids
from lmadapt_torch.retrieval import RANKERS, Ranker, RetrievalSettings
from lmadapt_torch.tensors import CSR, to_host
from lmadapt_torch.text import Corpus
from lmadapt_torch.topics.fitting import fit_topics
from lmadapt_torch.topics.learners import seed_labels
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.settings import TopicSettings

Value = TypeVar("Value")


class _shared(Generic[Value]):
    """A cached property that all `for_adapter` copies share: the first to need it computes it."""

    def __init__(self, compute: Callable[["TrainingData"], Value]) -> None:
        self._compute = compute

    def __get__(self, data: "TrainingData", owner: type) -> Value:
        if (name := self._compute.__name__) not in data._computed:
            data._computed[name] = self._compute(data)
        return cast(Value, data._computed[name])


@dataclass(frozen=True)
class EarlierFit:
    """What was learned on all but some held-out documents, for the final fit to start from."""

    topics: TopicModel | None
    classes: Tensor | None  # [its words]
    word_ids: Tensor  # [vocabulary] the id that each word had there, or that of <unk>


@dataclass(frozen=True)
class TrainingData:
    """The corpus, and the statistics that several adapters share, each computed on first use."""

    corpus: Shards[Corpus]
    names: pa.Array  # [documents]
    labels: Tensor  # [documents] the number of each one's given topic, or -1
    label_names: pa.Array  # [labels]
    dev: Corpus | None  # for an adapter that has something to tune
    background: BackoffModel
    topic_settings: TopicSettings
    retrieval_settings: RetrievalSettings
    seed: int
    monitor: Monitor = NO_MONITOR
    earlier: EarlierFit | None = None
    _computed: dict[str, Any] = field(default_factory=dict)

    def for_adapter(self, name: str) -> "TrainingData":
        """The same data, logging under the adapter's name."""
        return replace(self, monitor=self.monitor.stage(name))

    @property
    def workspace(self) -> Workspace:
        return self.corpus.workspace

    @property
    def ngrams(self) -> Shards[Tensor]:
        """The ids of each token's n-grams, [order, tokens]."""
        return self.corpus.view(partial(ngram_ids, self.background.index))

    @_shared
    def word_counts(self) -> Shards[CSR]:
        """The count of each word, [documents, vocabulary]."""
        n_words = self.background.index.n_words
        return self.corpus.map(lambda text: text.word_counts(n_words))

    @_shared
    def topics(self) -> tuple[TopicModel, CSR]:
        """The topic model, and memberships [documents, topics]."""
        n_words = self.background.index.n_words
        settings = self.topic_settings
        start = None
        if self.earlier is not None and self.earlier.topics is not None:
            start = (self.earlier.topics, self.earlier.word_ids)
        return fit_topics(
            self.corpus,
            n_words=n_words,
            document_names=self.names,
            labels=self.labels,
            settings=settings,
            seed=self.seed,
            dev=self.dev,
            monitor=self.monitor,
            earlier=start,
        )

    @property
    def topic_names(self) -> pa.Array:
        """The names [topics], if the topics start from labels; otherwise empty."""
        return self.label_names.take(to_host(seed_labels(self.labels, self.topic_settings)))

    @_shared
    def document_counts(self) -> GroupCounts:
        return GroupCounts.by_document(self.corpus, self.background.index)

    @_shared
    def topic_counts(self) -> GroupCounts:
        memberships = self.topics[1]  # first, while the counts take no memory
        return self.document_counts.regroup(memberships, self.workspace)

    @_shared
    def ranker(self) -> Ranker:
        settings = self.retrieval_settings
        counts = self.document_counts
        return RANKERS[settings.ranker].fit(counts, self.background, settings, self.workspace)
