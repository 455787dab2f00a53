"""One n-gram model for each topic, weighted by the topics of the evidence."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.adapters.weighted_counts import add_frequencies, weighted_counts
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.known_text import KnownText
from lmadapt_torch.adapt.queries import NextWords, Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.ngram import GroupCounts
from lmadapt_torch.tensors import ColumnWeights, take
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.settings import TopicSettings


@dataclass(frozen=True)
class TopicAdapter(Adapter):
    """At each order, p(w | h) = sum_k t_k p_k(hw) / sum_k t_k p_k(h) for topic weights t."""

    topics: TopicModel
    counts: GroupCounts  # by topic

    settings_class = TopicSettings

    @classmethod
    def fit(cls, data: TrainingData, settings: TopicSettings) -> Self:
        return cls(data.topics[0], data.topic_counts)

    @property
    def topic_model(self) -> TopicModel | None:
        return self.topics

    @property
    def state_size(self) -> int:
        return self.topics.state_size

    def infer(self, known: KnownText) -> tuple[Tensor, ColumnWeights]:
        topics = known.topic_weights(self.topics)
        sizes = self.counts.sizes
        scales = topics.at(sizes.mean() / sizes.clamp(min=1))
        return topics.weights, replace(topics, weights=topics.weights * scales)

    def propose(self, evidence: Evidence, queries: Queries) -> Proposal:
        topics, weights = evidence.inferred
        counts, totals = weighted_counts(self.counts, weights, evidence, queries)
        by_state = torch.stack([topics.amax(1), evidence.known.sizes.log1p()])
        features = torch.cat([(totals[1:] + 1e-3).log_(), take(by_state, evidence.states)])
        return Proposal.of_counts(counts, totals, queries, features)

    def add_next_probs(
        self, probs: Tensor, weights: Tensor, evidence: Evidence, at: NextWords
    ) -> None:
        add_frequencies(probs, weights, self.counts, evidence.inferred[1], evidence, at)
