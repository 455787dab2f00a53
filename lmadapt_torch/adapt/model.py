"""A background model with its adapters and mixers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.adapters.background import propose_background
from lmadapt_torch.adapt.evidence.causal import CausalSettings, CausalState
from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText
from lmadapt_torch.adapt.evidence.given import GivenEvidence, note_strengths
from lmadapt_torch.adapt.evidence.ngram_cache import CacheSpec, NgramCache
from lmadapt_torch.adapt.mixers.mixer import Mixer
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.ngram import BackoffModel, restrict
from lmadapt_torch.tensors import TensorTree, from_host, map_leaves, where_true
from lmadapt_torch.text import END, Corpus
from lmadapt_torch.topics.model import TopicModel

Kind = TypeVar("Kind", bound=Adapter)
Inferred = Mapping[str, Any]  # each adapter's `infer`, by its name


@dataclass(frozen=True)
class AdaptiveModel(TensorTree):
    background: BackoffModel
    adapters: dict[str, Adapter] = field(default_factory=dict)
    mixers: dict[str, Mixer] = field(default_factory=dict)  # by protocol
    causal: CausalSettings = field(default_factory=CausalSettings)
    # For each order, [n-grams]: true for the background's, if the adapters have added more.
    listed: tuple[Tensor, ...] | None = None

    @property
    def device(self) -> torch.device:
        return self.background.device

    @property
    def n_words(self) -> int:
        return self.background.index.n_words

    @property
    def depth(self) -> int:
        """How many words of history any component reads."""
        return max(2, self.background.order, self.cache_spec.order) - 1

    @property
    def has_cache(self) -> bool:
        """Whether it has an n-gram cache, which alone can predict out-of-vocabulary words."""
        return self.cache_spec.order > 0

    @property
    def state_size(self) -> int:
        return max(adapter.state_size for adapter in self.adapters.values())

    @property
    def topics(self) -> TopicModel | None:
        """The topic model, which all the adapters that have one share."""
        found = (adapter.topic_model for adapter in self.adapters.values())
        return next((topics for topics in found if topics is not None), None)

    def large_tables(self) -> list[Tensor]:
        return list(self.listed or ())

    def static_model(self) -> BackoffModel:
        """The background, without the n-grams that were added for the adapters."""
        return self.background if self.listed is None else restrict(self.background, self.listed)

    def find_adapter(self, kind: type[Kind]) -> Kind | None:
        return next((each for each in self.adapters.values() if isinstance(each, kind)), None)

    def empty_cache(self) -> NgramCache | None:
        if not (spec := self.cache_spec).order:
            return None
        return NgramCache.empty(spec.order, spec.half_lives, spec.classes, self.device)

    def notes(self, text: Corpus, strength: float = 1) -> GivenEvidence:
        strengths = note_strengths(text, self.background.log_probs[0]) * strength
        return GivenEvidence.of(text, self.n_words, self.empty_cache(), strengths)

    def initial_state(self) -> CausalState:
        return CausalState(0, Corpus.empty(self.device), self.empty_cache())

    def queries(self, text: Corpus) -> Queries:
        return Queries.of_text(text, self.background.index, self.depth)

    def queries_after(self, lead: Tensor | None, text: Corpus) -> Queries:
        """The queries of a piece of a document that follows these words.

        The piece may end in mid-sentence.
        """
        if lead is None:
            return self.queries(text)
        words = torch.cat([lead, text.words, lead.new_full((1,), END)])
        whole = self.queries(Corpus(words, from_host([0, len(words)], self.device)))
        return map_leaves(lambda ids: ids[..., len(lead) : -1], whole)

    def infer(self, known: KnownText) -> Inferred:
        return {name: adapter.infer(known) for name, adapter in self.adapters.items()}

    def propose(
        self, evidence: Evidence, queries: Queries, inferred: Inferred
    ) -> dict[str, Proposal]:
        """The background's proposal and each adapter's.

        A new word that some adapter predicts as itself gets 0 from the others, which would take it
        for <unk>. So the probabilities sum to 1 over the vocabulary and those new words.
        """
        proposals = {"background": propose_background(self.background, queries)}
        for name, adapter in self.adapters.items():
            proposals[name] = adapter.propose(replace(evidence, inferred=inferred[name]), queries)
        masks = [each.new_words for each in proposals.values() if each.new_words is not None]
        if not masks:
            return proposals
        new_words = where_true(reduce(or_, masks))
        return {
            name: each.without(new_words) if each.new_words is None else each
            for name, each in proposals.items()
        }

    @cached_property
    def cache_spec(self) -> CacheSpec:
        return reduce(or_, (adapter.cache_spec for adapter in self.adapters.values()), CacheSpec())
