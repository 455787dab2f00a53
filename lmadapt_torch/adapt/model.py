"""A background model with its adapters and mixers."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.adapters.background import propose_background
from lmadapt_torch.adapt.adapters.cache import CacheAdapter
from lmadapt_torch.adapt.adapters.class_cache import ClassAdapter
from lmadapt_torch.adapt.evidence.causal import CausalSettings, CausalState
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache
from lmadapt_torch.adapt.mixers.mixer import Mixer
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.tensors import TensorTree, take, where_true
from lmadapt_torch.text import Corpus
from lmadapt_torch.topics.model import TopicModel


@dataclass(frozen=True)
class AdaptiveModel(TensorTree):
    background: BackoffModel
    adapters: dict[str, Adapter] = field(default_factory=dict)
    mixers: dict[str, Mixer] = field(default_factory=dict)  # by protocol
    causal: CausalSettings = field(default_factory=CausalSettings)
    # For each order, [n-grams]: the background's own, if the index has more for the adapters' sake.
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
        cache = self.adapters.get("cache")
        return (
            max(2, self.background.order, cache.order if isinstance(cache, CacheAdapter) else 0) - 1
        )

    @property
    def topics(self) -> TopicModel | None:
        """The topic model, which all the adapters that have one share."""
        found = (getattr(adapter, "topics", None) for adapter in self.adapters.values())
        return next((topics for topics in found if topics is not None), None)

    def empty_cache(self) -> NgramCache | None:
        cache = self.adapters.get("cache")
        if not isinstance(cache, CacheAdapter):
            return None
        by_class = self.adapters.get("classes")
        classes = by_class.classes if isinstance(by_class, ClassAdapter) else None
        return NgramCache.empty(cache.order, cache.half_lives, classes, self.device)

    def initial_state(self) -> CausalState:
        return CausalState(0, Corpus.empty(self.device), self.empty_cache())

    def queries(self, text: Corpus) -> Queries:
        return Queries.of_text(text, self.background.index, self.depth)

    def propose(self, evidence: Evidence, queries: Queries) -> dict[str, Proposal]:
        """The background's proposal and each adapter's.

        A new word that the evidence holds is itself, and only the cache can predict it. Any other
        is <unk>. So the probabilities sum to 1 over the vocabulary and the evidence's new words.
        """
        proposals = {"background": propose_background(self.background, queries)}
        proposals |= {name: part.propose(evidence, queries) for name, part in self.adapters.items()}
        if evidence.cache is not None:
            new = where_true(queries.words >= self.n_words)
            held = take(new, where_true(take(proposals["cache"].probs[0], new) > 0))
            for name in proposals.keys() - {"cache"}:
                proposals[name].probs.index_fill_(1, held, 0)
        return proposals
