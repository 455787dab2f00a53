"""The document cache (Kuhn and De Mori 1990): what was said is likely to be said again."""

from dataclasses import dataclass
from typing import Self

import torch
from pydantic import Field, PositiveFloat
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter, TrainingData
from lmadapt_torch.adapt.bag import NgramBag, cache_weights, context_keys, with_owners, with_words
from lmadapt_torch.adapt.evidence import Evidence
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.adapt.tally import Timeline
from lmadapt_torch.ngram import MAX_ORDER
from lmadapt_torch.settings import Settings
from lmadapt_torch.text import Corpus


class CacheSettings(Settings):
    order: int | None = Field(default=None, ge=1, le=MAX_ORDER)  # by default, the model's
    half_lives: tuple[PositiveFloat, ...] = ()  # in tokens; each adds a cache that fades


@dataclass(frozen=True)
class CacheAdapter(Adapter):
    """The evidence's own relative frequencies, at each order and each rate of fading."""

    order: int
    half_lives: tuple[float, ...]

    @classmethod
    def fit(cls, data: TrainingData, settings: CacheSettings) -> Self:
        return cls(settings.order or data.background.order, settings.half_lives)

    def empty_bag(self, device: torch.device) -> NgramBag:
        return NgramBag.empty(self.order, self.half_lives, device)

    def propose(self, evidence: Evidence, queries: Queries) -> Proposal:
        bag = self.empty_bag(queries.words.device) if evidence.bag is None else evidence.bag
        keys = context_keys(queries.history, self.order)
        orders = [_recall(bag, contexts, evidence, queries) for contexts in keys]
        counts, totals = (torch.stack(parts, 1) for parts in zip(*orders, strict=True))
        counts, totals = counts.flatten(0, 1), totals.flatten(0, 1)
        return Proposal.of_counts(counts, totals[: len(counts)], queries, (totals + 0.1).log_())


def _recall(
    bag: NgramBag, contexts: Tensor, evidence: Evidence, queries: Queries
) -> tuple[Tensor, Tensor]:
    """At one order, the bag's channels for the n-grams asked for and for contexts [positions]."""
    owned = with_owners(contexts, evidence.owners)
    counts = bag.ngrams.get(with_words(queries.spread(owned), queries.words))
    totals = bag.contexts.get(owned)
    text = evidence.running
    if text is None:
        return counts, totals
    if len(bag):
        fades = (-bag.context_rates[:, None] * text.positions).exp_()
        counts, totals = counts * queries.spread(fades[:-1]), totals * fades
    is_new = bag.ngrams.get(with_words(owned, text.words))[0] == 0
    more_counts, more_totals = _recall_running(bag, contexts, text, is_new, queries)
    return counts + more_counts, totals + more_totals


def _recall_running(
    bag: NgramBag, contexts: Tensor, text: Corpus, is_new: Tensor, queries: Queries
) -> tuple[Tensor, Tensor]:
    """What the earlier tokens of the text add; is_new [tokens] marks n-grams not in the bag."""
    contexts, weights = with_owners(contexts, text.documents), cache_weights(text.words)
    values = weights.expand(len(bag.rates), -1)
    ngrams = Timeline(with_words(contexts, text.words))
    counts = ngrams.before_each(values, bag.rates)
    novelty = weights * (is_new & (counts[0] == 0))
    totals = Timeline(contexts).before_each(torch.cat([values, novelty[None]]), bag.context_rates)
    if queries.places is not None:
        asked = with_words(queries.spread(contexts), queries.words)
        counts = ngrams.before(asked, queries.places, values, bag.rates)
    return counts, totals
