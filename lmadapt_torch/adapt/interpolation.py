"""One batch: the adapters propose, and a mixer weighs their proposals.

p(w | h, evidence) = sum_i weight_i(h, evidence) p_i(w | h, evidence)
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.causal import CausalState, Refresh, causal_evidence
from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText
from lmadapt_torch.adapt.mixers.mixer import (
    Mixer,
    MixerHistory,
    longest_context,
    normalised,
    running_history,
)
from lmadapt_torch.adapt.model import AdaptiveModel, Inferred
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.ngram import TINY
from lmadapt_torch.tensors import take
from lmadapt_torch.text import UNKNOWN, Corpus


@dataclass(frozen=True)
class Interpolation:
    queries: Queries
    evidence: Evidence
    inferred: Inferred
    parts: dict[str, Proposal]  # the background's and each adapter's
    weights: Tensor  # [components, positions]
    history: MixerHistory | None = None  # as the last token leaves it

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
        """The mixture's probabilities, [queries]."""
        probs = torch.cat([part.probs for part in self.parts.values()])
        return probs.mul_(self.queries.broadcast(self.weights)).sum(0)

    @property
    def log_probs(self) -> Tensor:
        """Their natural logs, [queries]."""
        return self.probs.clamp_(min=TINY).log_()

    @property
    def predictable(self) -> Tensor:
        """True [queries] for the words that are scored as themselves, and not as <unk>."""
        return (self.queries.ngrams[0] != UNKNOWN) | (self.parts["background"].probs[0] == 0)


def interpolate(
    model: AdaptiveModel,
    mixer: Mixer,
    evidence: Evidence,
    queries: Queries,
    inferred: Inferred | None = None,
) -> Interpolation:
    """Give `model.infer(evidence.known)` if it serves several batches."""
    inferred = inferred or model.infer(evidence.known)
    parts = model.propose(evidence, queries, inferred)
    proposal = Proposal.stack(list(parts.values()))
    weights = mixer.weights(proposal, None)
    if evidence.strengths is not None and bool((evidence.strengths != 1).any()):
        strengths = take(evidence.strengths, evidence.states)
        weights = with_strength(
            weights, longest_context(proposal, model.background.order), strengths
        )
    return Interpolation(queries, evidence, inferred, parts, weights)


def with_strength(weights: Tensor, static: Tensor, strengths: Tensor) -> Tensor:
    """Applies a strength [positions] to the mixture's weights [components, positions].

    Below 1, it is the mixture's weight against the static model's, which is one-hot
    [order, positions]. Above 1, it multiplies the adapters' weights.
    """
    background = static.lerp(weights[: len(static)], strengths.clamp(max=1))
    return normalised(torch.cat([background, weights[len(static) :] * strengths]))


def interpolate_causal(model: AdaptiveModel, text: Corpus, past: CausalState) -> Interpolation:
    """Every document of the text, as it would follow on from `past`.

    The mixer may see how each component did on earlier tokens.
    """
    mixer = model.mixers["causal"]
    queries = model.queries_after(past.lead, text)
    evidence = causal_evidence(text, queries.history, past, model.causal, model.n_words)
    if past.refresh is not None and past.refresh.known is evidence.known:
        inferred = past.refresh.inferred
    else:
        inferred = model.infer(evidence.known)
    if not mixer.uses_history:
        return interpolate(model, mixer, evidence, queries, inferred)
    parts = model.propose(evidence, queries, inferred)
    proposal = Proposal.stack(list(parts.values()))
    scores = mixer.token_scores(proposal)
    history = running_history(scores, text, past.history)
    weights = mixer.weights(proposal, history)
    return Interpolation(queries, evidence, inferred, parts, weights, history.after(scores))


def advance_causal(
    model: AdaptiveModel, text: Corpus, past: CausalState
) -> tuple[Interpolation, CausalState]:
    """`interpolate_causal` for the next piece of one document, and the state after it."""
    mixed = interpolate_causal(model, text, past)
    known = mixed.evidence.known
    inferred = mixed.inferred
    refresh = None
    if model.causal.sentences is None:
        if (count := known.text.n_documents) > 2:  # only the last state is of further use
            known = KnownText(known.text.between(count - 1, count), model.n_words)
            inferred = model.infer(known)
        refresh = Refresh(known, inferred, model.causal.next_refresh(past.length + len(text) - 1))
    return mixed, past.after(text, mixed.evidence, model.causal, mixed.history, refresh)
