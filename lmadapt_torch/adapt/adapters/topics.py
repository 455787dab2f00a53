"""N-gram counts under a weighting of documents, and the adapter that weighs them by topics."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText
from lmadapt_torch.adapt.queries import NextWords, Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.ngram import GroupCounts
from lmadapt_torch.tensors import FEW_QUERIES, ColumnWeights, take
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.settings import TopicSettings


def weighted_counts(
    counts: GroupCounts, weights: ColumnWeights, evidence: Evidence, queries: Queries
) -> tuple[Tensor, Tensor]:
    """Counts of the n-grams [order, queries] and of their contexts [order, positions]."""
    sweep = queries.positions is not None
    if not sweep and 2 * len(queries.words) <= FEW_QUERIES:
        return counts.of_few(queries.ngrams, queries.contexts, evidence.states, weights)
    found = counts.of_ngrams(queries.ngrams, queries.broadcast(evidence.states), weights, sweep)
    known = None if sweep else (queries.ngrams, found)
    return found, counts.of_contexts(queries.contexts, evidence.states, weights, known)


def add_frequencies(
    probs: Tensor,
    shares: Tensor,
    counts: GroupCounts,
    weights: ColumnWeights,
    evidence: Evidence,
    at: NextWords,
) -> None:
    """Adds each order's relative frequencies by shares [order, rows].

    See `Adapter.add_next_probs`. Unigrams are a dense row for each state. Above those, only the
    contexts' followers count.
    """
    states = take(evidence.states, at.positions)
    scales = shares / counts.of_contexts(at.contexts, states, weights).clamp_(min=1e-20)
    counts.tables[0].add_product(probs, scales[0], states, weights)
    for row, (ids, rows, _) in enumerate(at.followers, 1):
        found = counts.tables[row].dot(ids, take(states, rows), weights)
        at.add(probs, row, found.mul_(take(scales[row], rows)))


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
