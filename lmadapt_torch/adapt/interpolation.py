"""One batch: from evidence, through the adapters and a mixer, to probabilities."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.causal import CausalState, causal_evidence
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.given import given_evidence
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache
from lmadapt_torch.adapt.mixers.history import MixerHistory, running_history
from lmadapt_torch.adapt.mixers.mixer import Mixer
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.ngram import TINY
from lmadapt_torch.text import UNKNOWN, Corpus


@dataclass(frozen=True)
class Interpolation:
    queries: Queries
    parts: dict[str, Proposal]  # the background's and each adapter's
    weights: Tensor  # [components, positions]
    record: MixerHistory | None = None  # as the last token leaves it

    def part_weights(self) -> list[Tensor]:
        """The weights of each part's components, each [components, positions]."""
        sizes = [len(part.probs) for part in self.parts.values()]
        return list(torch.split(self.weights, sizes))

    def part_shares(self) -> Tensor:
        """Each part's whole weight, [parts, positions]."""
        return torch.stack([weights.sum(0) for weights in self.part_weights()])

    def part_probs(self) -> Tensor:
        """What each part adds to each query's probability, [parts, queries]."""
        pairs = zip(self.part_weights(), self.parts.values(), strict=True)
        return torch.stack([(self.queries.broadcast(w) * part.probs).sum(0) for w, part in pairs])

    @property
    def probs(self) -> Tensor:
        """[queries]"""
        return self.part_probs().sum(0)

    @property
    def log_probs(self) -> Tensor:
        """[queries]"""
        return self.probs.clamp_(min=TINY).log_()

    @property
    def predictable(self) -> Tensor:
        """True [queries] for the words that are scored as themselves, and not as <unk>."""
        return (self.queries.ngrams[0] != UNKNOWN) | (self.parts["background"].probs[0] == 0)


@dataclass(frozen=True)
class Notes:
    """The evidence of `given`: one document for all that is scored, or one for each document."""

    text: Corpus
    cache: NgramCache | None
    memo: dict[Hashable, Any] = field(default_factory=dict)  # what the adapters drew from it

    @staticmethod
    def of(model: AdaptiveModel, text: Corpus) -> "Notes":
        cache = model.empty_cache()
        return Notes(text, None if cache is None else cache.add(text, timed=False))

    def evidence(self, documents: Tensor, model: AdaptiveModel) -> Evidence:
        """For positions in these scored documents [positions]."""
        owners = documents * (self.text.n_documents > 1)
        return replace(given_evidence(self.text, owners, self.cache, model.n_words), memo=self.memo)


def interpolate(
    model: AdaptiveModel,
    mixer: Mixer,
    evidence: Evidence,
    queries: Queries,
    start: MixerHistory | None = None,
) -> Interpolation:
    parts = model.propose(evidence, queries)
    proposal = Proposal.stack(list(parts.values()))
    if not mixer.uses_history or evidence.running is None:
        return Interpolation(queries, parts, mixer.weights(proposal, None))
    scores = mixer.token_scores(proposal)
    record = running_history(scores, evidence.running, start)
    return Interpolation(queries, parts, mixer.weights(proposal, record), record.after(scores))


def interpolate_causal(model: AdaptiveModel, text: Corpus, past: CausalState) -> Interpolation:
    """Every document of the text, as it would follow on from `past`."""
    evidence = causal_evidence(text, past, model.causal, model.n_words)
    return interpolate(model, model.mixers["causal"], evidence, model.queries(text), past.record)
