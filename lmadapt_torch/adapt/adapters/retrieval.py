"""The training documents most like the evidence, as an n-gram model."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.adapters.topics import add_frequencies, weighted_counts
from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText
from lmadapt_torch.adapt.queries import NextWords, Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.ngram import BackoffModel, GroupCounts
from lmadapt_torch.retrieval import Ranker, RetrievalSettings, weigh_documents
from lmadapt_torch.tensors import CSR, ColumnWeights, take
from lmadapt_torch.text import Corpus, StringTable


@dataclass(frozen=True)
class RetrievalAdapter(Adapter):
    """At each order, the retrieved documents' relative frequencies, or those merged by MAP."""

    settings: RetrievalSettings
    ranker: Ranker
    counts: GroupCounts  # by document
    background: BackoffModel
    names: StringTable  # [documents]
    openings: Corpus  # the first words of each, to show a user

    settings_class = RetrievalSettings

    @classmethod
    def fit(cls, data: TrainingData, settings: RetrievalSettings) -> Self:
        counts = data.document_counts
        ranker = data.ranker
        openings = data.corpus.gather(Corpus.openings)
        return cls(settings, ranker, counts, data.background, StringTable.of(data.names), openings)

    @property
    def state_size(self) -> int:
        return len(self.names)

    def rank(self, known: KnownText, count: int | None = None) -> CSR:
        """Scores [states, documents], of at least the `count` best."""
        longer = known.ngram_counts(self.background.index, self.ranker.order)
        return self.ranker.score([known.word_counts, *longer], count)

    def infer(self, known: KnownText) -> tuple[ColumnWeights, Tensor]:
        """Weights on the retrieved documents, and each state's best score [states]."""
        return weigh_documents(self.ranker, self.rank(known, self.settings.count), self.settings)

    def propose(self, evidence: Evidence, queries: Queries) -> Proposal:
        weights, best = evidence.inferred
        counts, totals = weighted_counts(self.counts, weights, evidence, queries)
        by_state = [best.asinh(), weights.weights.sum(1).log1p(), evidence.known.sizes.log1p()]
        features = torch.cat([(totals + 0.01).log_(), take(torch.stack(by_state), evidence.states)])
        if self.settings.merge == "map":
            counts, totals = self._merged(counts, totals, queries)
        return Proposal.of_counts(counts, totals, queries, features)

    def add_next_probs(
        self, probs: Tensor, weights: Tensor, evidence: Evidence, at: NextWords
    ) -> None:
        if self.settings.merge == "map":
            super().add_next_probs(probs, weights, evidence, at)
        else:
            add_frequencies(probs, weights, self.counts, evidence.inferred[0], evidence, at)

    def _merged(self, counts: Tensor, totals: Tensor, queries: Queries) -> tuple[Tensor, Tensor]:
        """LIMSI's MAP counts (section 2): C(hw) + e C_A(hw), and C(h) + e C_A(h).

        The general count C(hw) is smoothed, as C(h) p(w | h).
        """
        backoffs = queries.broadcast(queries.backoffs(self.background))
        smoothed = self.background.probs_by_order(backoffs, queries.ngrams)
        general = self.counts.pooled_contexts(queries.contexts)
        weight = self.settings.map_weight
        return queries.broadcast(general) * smoothed + weight * counts, general + weight * totals
