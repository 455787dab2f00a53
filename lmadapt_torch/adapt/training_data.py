"""What adapters are fitted on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar, cast

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.ngram import BackoffModel, GroupCounts, NgramIndex
from lmadapt_torch.retrieval import RANKERS, Ranker, RetrievalSettings
from lmadapt_torch.tensors import CSR, batch_size, batches, to_host
from lmadapt_torch.text import Corpus
from lmadapt_torch.topics.fitting import fit_topics, seed_labels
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
    _computed: dict[str, Any] = field(default_factory=dict)

    def for_adapter(self, name: str) -> "TrainingData":
        """The same data, logging under the adapter's name."""
        return replace(self, monitor=self.monitor.stage(name))

    @_shared
    def ngrams(self) -> Shards[Tensor]:
        """The ids of each token's n-grams, [order, tokens]."""
        return self.corpus.view(partial(_ngram_ids, self.background.index))

    @_shared
    def word_counts(self) -> Shards[CSR]:
        """[documents, vocabulary]"""
        n_words = self.background.index.n_words
        return self.corpus.map(lambda text: text.word_counts(n_words))

    @_shared
    def topics(self) -> tuple[TopicModel, CSR]:
        """The topic model, and memberships [documents, topics]."""
        n_words, settings = self.background.index.n_words, self.topic_settings
        return fit_topics(
            self.corpus, n_words, self.labels, settings, self.seed, self.dev, self.monitor
        )

    @property
    def topic_names(self) -> pa.Array:
        """[topics], if they start from labels; otherwise empty."""
        return self.label_names.take(to_host(seed_labels(self.labels, self.topic_settings)))

    @_shared
    def document_counts(self) -> GroupCounts:
        by_chunk, size = self._chunk_counts, self.corpus.n_rows
        if by_chunk.is_single:
            return by_chunk.chunk(0)
        numbers = by_chunk.shard(torch.arange(size, device=by_chunk.device))
        return GroupCounts.sum(by_chunk.view(partial(GroupCounts.among, n_groups=size), numbers))

    @_shared
    def topic_counts(self) -> GroupCounts:
        by_chunk = self._chunk_counts
        return GroupCounts.sum(by_chunk.view(GroupCounts.regroup, by_chunk.shard(self.topics[1])))

    @_shared
    def _chunk_counts(self) -> Shards[GroupCounts]:
        """For each chunk, the counts by its documents."""
        sizes = self.background.index.sizes
        return self.corpus.view(
            lambda text, ngrams: GroupCounts.count(ngrams, text.documents, sizes, text.n_documents),
            self.ngrams,
        )

    @_shared
    def ranker(self) -> Ranker:
        settings = self.retrieval_settings
        return RANKERS[settings.ranker].fit(self.document_counts, self.background, settings)


def _ngram_ids(index: NgramIndex, text: Corpus) -> Tensor:
    spans = batches(text.offsets, batch_size(text.device, 1 << 20)) or [(0, 0)]
    return torch.cat([index.match(text.between(*span).words)[1] for span in spans], 1)
