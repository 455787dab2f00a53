"""Unigram rescaling, or MDI adaptation (Kneser, Peters and Klakow 1997), exactly normalised."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from pydantic import Field
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText
from lmadapt_torch.adapt.queries import NextWords, Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import CSR, ColumnWeights, SampledMatrix, take
from lmadapt_torch.text import UNKNOWN
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.topic_matrix import mixed_words


class MarginalSettings(Settings):
    exponent: float = Field(default=0.7, gt=0, le=2)
    topic_weight: float = Field(default=0.7, ge=0, lt=1)  # 0 needs no topic model
    cache_weight: float = Field(default=0.3, ge=0, lt=1)


@dataclass(frozen=True)
class MarginalAdapter(Adapter):
    """p(w | h) s(w) / Z(h), where s(w) = (the evidence's unigram / the corpus's) ** exponent."""

    settings: MarginalSettings
    background: BackoffModel
    unigram: Tensor  # [words] above zero
    topics: TopicModel | None

    settings_class = MarginalSettings

    @classmethod
    def fit(cls, data: TrainingData, settings: MarginalSettings) -> Self:
        counts = data.word_counts.sum(CSR.column_sums) + 0.5
        topics = data.topics[0] if settings.topic_weight else None
        return cls(settings, data.background, counts / counts.sum(), topics)

    @property
    def topic_model(self) -> TopicModel | None:
        return self.topics

    @property
    def state_size(self) -> int:
        return 4 * len(self.unigram)

    def scales(self, known: KnownText) -> Tensor:
        """s(w), [states, words]."""
        settings = self.settings
        ratios = self.unigram.new_ones((known.text.n_documents, len(self.unigram)))
        if self.topics is not None:
            lifts = self._topic_lifts(known, self.topics)
            words = self.topics.plain_words
            ratios.index_copy_(1, words, lifts[:, : len(words)])
        if (counts := known.cacheable_counts) is not None:
            counts = counts.keep(counts.columns != UNKNOWN)
            shares = counts.values / take(counts.row_sums(), counts.rows)
            lifts = shares / take(self.unigram, counts.columns) * settings.cache_weight
            ratios *= 1 - settings.cache_weight
            ratios.view(-1).scatter_add_(0, counts.rows * counts.width + counts.columns, lifts)
        return ratios.log_().mul_(settings.exponent).exp_()

    def propose(self, evidence: Evidence, queries: Queries) -> Proposal:
        weights = evidence.inferred
        states = evidence.states
        backoffs = queries.backoffs(self.background)
        normalisers = take(weights.dot(self.background.log_probs[0].exp()), states)
        for excess, contexts, backoff in zip(
            self._excesses, queries.contexts[1:], backoffs, strict=True
        ):
            listed = excess.dot(contexts, states, weights, queries.positions is not None)
            normalisers = listed + backoff * normalisers
        probs = self.background.probs_by_order(queries.broadcast(backoffs), queries.ngrams)[-1]
        scaled = probs * weights.weights[queries.broadcast(states), queries.ngrams[0]]
        features = torch.stack(
            [normalisers.clamp(min=1e-10).log(), take(evidence.known.sizes.log1p(), states)]
        )
        return Proposal.of_counts(scaled[None], normalisers[None], queries, features)

    def add_next_probs(
        self, probs: Tensor, weights: Tensor, evidence: Evidence, at: NextWords
    ) -> None:
        scaled = self.background.next_log_probs(at.contexts).exp_()
        scaled *= evidence.inferred.weights.index_select(0, take(evidence.states, at.positions))
        scales = weights[0] / scaled.sum(1).clamp_(min=1e-20)
        probs[:, : scaled.shape[1]].addcmul_(scales.unsqueeze(1), scaled)

    def infer(self, known: KnownText) -> ColumnWeights:
        return ColumnWeights(self.scales(known), None, len(self.unigram))

    @cached_property
    def _excesses(self) -> list[SampledMatrix]:
        return [
            SampledMatrix(table, self.background.cache_bytes)
            for table in self.background.excess_tables()
        ]

    def _topic_lifts(self, known: KnownText, topics: TopicModel) -> Tensor:
        """The topics' unigram over the corpus's, drawn towards 1; [states, topic words]."""
        shares = topics.infer(known.feature_counts(topics))
        weight = self.settings.topic_weight
        lifts = mixed_words(topics.word_probs, shares).mul_(weight / topics.marginals)
        return lifts.add_(1 - weight * shares.weights.sum(1, keepdim=True))
