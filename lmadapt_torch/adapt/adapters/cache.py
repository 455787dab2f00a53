"""The n-gram cache (Kuhn and De Mori 1990), with exponential decay (Clarkson and Robinson 1997)."""

from dataclasses import dataclass, replace
from typing import Self

from pydantic import Field, PositiveFloat
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.ngram_cache import CacheSpec
from lmadapt_torch.adapt.queries import NextWords, Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.limits import MAX_ORDER
from lmadapt_torch.settings import Settings


class CacheSettings(Settings):
    order: int | None = Field(default=None, ge=1, le=MAX_ORDER)  # by default, the model's
    half_lives: tuple[PositiveFloat, ...] = ()  # in tokens; each adds a cache that decays


@dataclass(frozen=True)
class CacheAdapter(Adapter):
    """p(w | h) = count(hw) / count(h) in the evidence, at each order and each rate of decay."""

    order: int
    half_lives: tuple[float, ...]

    settings_class = CacheSettings

    @classmethod
    def fit(cls, data: TrainingData, settings: CacheSettings) -> Self:
        return cls(settings.order or data.background.order, settings.half_lives)

    @property
    def cache_spec(self) -> CacheSpec:
        return CacheSpec(self.order, self.half_lives)

    def propose(self, evidence: Evidence, queries: Queries) -> Proposal:
        if evidence.cache is None:
            empty = evidence.known.sizes.new_zeros((0, len(evidence.states)))
            return Proposal(queries.broadcast(empty), empty, empty)
        counts, totals = (
            part[:, : self.order].flatten(0, 1) for part in evidence.cache.counts(queries)
        )
        proposal = Proposal.of_counts(counts, totals[: len(counts)], queries, (totals + 0.1).log_())
        is_new = queries.words >= evidence.known.n_words
        return replace(proposal, new_words=is_new & (proposal.probs[0] > 0))

    def add_next_probs(
        self, probs: Tensor, weights: Tensor, evidence: Evidence, at: NextWords
    ) -> None:
        if evidence.cache is not None:
            each = self.propose(evidence, at.cached).probs.view(*weights.shape, -1)
            probs.index_add_(1, at.cached_words, each.mul_(weights.unsqueeze(2)).sum(0))
