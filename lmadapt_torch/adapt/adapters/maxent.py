"""Khudanpur and Wu's maximum-entropy model, under the topic that is closest to the evidence."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.maxent import Features, MaxentSettings, TopicText, choose_topic_words, fit_maxent
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.tensors import CSR, ColumnWeights, PackedCSR, SampledMatrix, take
from lmadapt_torch.text import StringTable
from lmadapt_torch.text.tfidf import tfidf_vectors
from lmadapt_torch.topics.kmeans import centroids_of, sparse_group_sums
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.topic_matrix import TopicMatrix, products


@dataclass(frozen=True)
class MaxentAdapter(Adapter):
    """p(w | h, t) = p(w | h) (1 + lift(w, t)) / Z(h, t). Topic 0 is the null topic."""

    settings: MaxentSettings  # with what was tuned
    model: BackoffModel  # for the null topic
    lifts: SampledMatrix  # [words, 1 + topics]
    topics: TopicModel | None
    centroids: Tensor | TopicMatrix | None  # [topic words, topics]
    names: StringTable  # [topics], if they began as the documents' labels
    stop_words: Tensor  # [words] true for those in too many documents to be topic features
    n_parameters: int

    settings_class = MaxentSettings

    @classmethod
    def fit(cls, data: TrainingData, settings: MaxentSettings) -> Self:
        corpus = data.corpus
        index = data.background.index
        counts = data.word_counts
        topics = None
        centroids = None
        names = data.label_names[:0]
        document_topics = torch.zeros_like(data.labels)
        width = 1
        if settings.topic_words:
            topics, memberships = data.topics
            names = data.topic_names
            words = topics.plain_words
            of_words = counts.view(lambda chunk: chunk.keep_columns(words))
            centroids = centroids_of(of_words, topics.idf, memberships, sparse=topics.is_sparse)
            main = memberships.keep_largest(1)
            width = 1 + memberships.width
            document_topics.scatter_(0, main.rows, main.columns.long() + 1)
        sums = sparse_group_sums(counts, CSR.one_hot(document_topics, width))
        by_topic = sums.unpacked(corpus.device)
        chosen = choose_topic_words(by_topic, settings.topic_threshold, settings.topic_words)
        # Rounding could make the ranks choose differently.
        features = Features(index, corpus.group.broadcast(chosen), data.workspace)
        dev = None
        if data.dev is not None:
            known = KnownText(data.dev, index.n_words)
            dev = TopicText(data.dev, _closest(known, topics, centroids, settings)[0])
        weights, settings = fit_maxent(
            features,
            corpus.view(TopicText, corpus.shard(document_topics)),
            dev,
            settings,
            data.monitor,
        )
        document_frequency = counts.sum(CSR.column_nnz)
        stop_words = document_frequency > data.topic_settings.max_share * counts.n_rows
        model = features.null_model(weights)
        lifts = SampledMatrix(PackedCSR.of(features.lifts(weights)))
        return cls(
            settings=settings,
            model=model,
            lifts=lifts,
            topics=topics,
            centroids=centroids,
            names=StringTable.of(names),
            stop_words=stop_words,
            n_parameters=int(data.workspace.total(torch.count_nonzero, weights)),
        )

    @property
    def tuned(self) -> MaxentSettings:
        return self.settings

    @property
    def topic_model(self) -> TopicModel | None:
        return self.topics

    @property
    def state_size(self) -> int:
        return self.lifts.sparse.width

    def word_classes(self) -> dict[str, Tensor]:
        """Masks [words] that partition the vocabulary, to report perplexity by."""
        topical = self.lifts.sparse.offsets.to(self.model.device).diff() > 0
        stop = self.stop_words
        return {"topic": topical & ~stop, "content": ~topical & ~stop, "stop": stop}

    def propose(self, evidence: Evidence, queries: Queries) -> Proposal:
        weights, features = evidence.inferred
        states = evidence.states
        backoffs = queries.backoffs(self.model)
        unigram, longer = self._corrections
        extra = take(weights.dot(unigram), states)  # Z - 1
        for table, contexts, backoff in zip(longer, queries.contexts[1:], backoffs, strict=True):
            extra = table.dot(contexts, states, weights) + backoff * extra
        probs = self.model.probs_by_order(queries.broadcast(backoffs), queries.ngrams)[-1]
        probs = probs * (1 + self.lifts.dot(queries.ngrams[0], queries.broadcast(states), weights))
        return Proposal.of_counts(probs[None], 1 + extra[None], queries, take(features, states))

    def infer(self, known: KnownText) -> tuple[ColumnWeights, Tensor]:
        """One topic for each state, and the mixer's features [2, states] of its confidence."""
        chosen, cosines = _closest(known, self.topics, self.centroids, self.settings)
        if known.text.labels is not None:
            chosen = known.text.labels + 1
        is_sparse = self.topics is not None and self.topics.is_sparse
        weights = ColumnWeights.largest(
            CSR.one_hot(chosen, self.state_size), 1 if is_sparse else None
        )
        return weights, torch.stack([cosines, known.sizes.log1p()])

    @cached_property
    def _corrections(self) -> tuple[Tensor, list[SampledMatrix]]:
        """What topic words add to Z: [topics] for no context, and [contexts, topics] by order."""
        lifts = self.lifts.sparse.unpacked(self.model.device)
        unigram = lifts.with_values(lifts.values * take(self.model.log_probs[0], lifts.rows).exp())
        return unigram.column_sums(), [
            SampledMatrix(table, self.model.cache_bytes)
            for table in self.model.excess_tables(lifts)
        ]


def _closest(
    known: KnownText,
    topics: TopicModel | None,
    centroids: Tensor | TopicMatrix | None,
    settings: MaxentSettings,
) -> tuple[Tensor, Tensor]:
    """Each state's topic, and its best cosine; both [states]."""
    if topics is None or centroids is None:
        return torch.zeros_like(known.sizes).long(), torch.zeros_like(known.sizes)
    counts = known.feature_counts(topics)
    candidates = topics.candidates(counts)
    vectors = tfidf_vectors(counts.keep_columns(topics.plain_words), topics.idf)
    cosines, best = products(vectors, centroids, candidates).mul_(candidates.weights > 0).max(1)
    if candidates.columns is not None:
        best = candidates.columns.gather(1, best[:, None])[:, 0]
    return (best + 1) * (cosines > settings.min_cosine), cosines
