"""Adapted scores of all hypotheses, kept apart by adapter so that the mixer can still be tuned."""

from dataclasses import dataclass, replace
from itertools import accumulate

import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel, FirstPass, NoteSet, first_pass_evidence, interpolate
from lmadapt_torch.nbest import Hypotheses
from lmadapt_torch.ngram import TINY
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import batch_size, batches, lengths_to_offsets, map_batches, take

_BATCH_TOKENS = 1 << 17
_CELLS_A_TOKEN = 256  # what a token costs in working memory, against the cells of a state


@dataclass(frozen=True)
class ComponentScores:
    """The parts are the background and then each adapter. Tokens share a position when they have
    the same utterance, history and word.
    """

    probs: Tensor  # [parts, positions] what each adds to the probability
    weights: Tensor  # [parts, positions] its weight in the model's own mixer
    predictable: Tensor  # [tokens] false for a word that is scored as <unk>
    positions: Tensor  # [tokens]

    def log_probs(self, factors: Tensor) -> Tensor:
        """[tokens], with each part's weight multiplied by its factor [parts]."""
        probs = (self.probs.T @ factors) / (self.weights.T @ factors)
        return take(probs.clamp(min=TINY).log(), self.positions)

    def two_models(self, factors: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The background's probability, that of the adapters together, and their weight; each
        [tokens]. Where no adapter has anything to go on, the background stands in for them.
        """
        general, weight = self.probs[0] / self.weights[0], factors[1:] @ self.weights[1:]
        adapted = (factors[1:] @ self.probs[1:] / weight.clamp(min=TINY)).where(weight > 0, general)
        share = weight / (factors @ self.weights)
        return (
            take(general, self.positions),
            take(adapted, self.positions),
            take(share, self.positions),
        )


def first_pass_scores(
    model: AdaptiveModel, lists: Hypotheses, scale: float, confidence: float, notes: NoteSet
) -> ComponentScores:
    """Each document adapted to its own hypotheses, whose posteriors follow scale * score.

    A word joins the queries only if its posterior in the confusion network reaches `confidence`.
    """
    posteriors = lists.log_posteriors(lists.scores["score"] * scale).exp()
    confident = torch.ones_like(lists.text.words, dtype=torch.bool)
    if confidence:
        confident = take(lists.networks.posteriors(posteriors) >= confidence, lists.networks.arcs)
    whole = replace(
        lists.text, offsets=take(lists.text.offsets, take(lists.offsets, lists.documents))
    )
    utterances, posteriors = (take(v, lists.text.documents) for v in (lists.utterances, posteriors))

    def run(span: tuple[int, int]) -> ComponentScores:
        tokens = slice(*(int(whole.offsets[end]) for end in span))
        first, last = (int(lists.documents[end]) for end in span)
        first_pass = FirstPass(
            whole.between(*span), utterances[tokens] - first, posteriors[tokens], confident[tokens]
        )
        batch_notes = notes.select(torch.arange(first, last, device=model.device))
        evidence, queries, positions = first_pass_evidence(model, first_pass, batch_notes)
        interpolation = interpolate(model, model.mixers["given"], evidence, queries)
        weights = interpolation.part_shares()
        probs = interpolation.part_probs()
        predictable = take(interpolation.predictable & (probs.sum(0) > 0), positions)
        return ComponentScores(probs, weights, predictable, positions)

    costs = (
        whole.offsets.diff()
        + model.state_size // _CELLS_A_TOKEN
        + take(notes.sizes, lists.documents[:-1])
    )
    spans = batches(lengths_to_offsets(costs), batch_size(model.device, _BATCH_TOKENS))
    parts = list(progress(map_batches(run, spans, model.device), "rescoring", len(spans)))
    starts = accumulate((part.probs.shape[1] for part in parts), initial=0)
    return ComponentScores(
        torch.cat([part.probs for part in parts], 1),
        torch.cat([part.weights for part in parts], 1),
        torch.cat([part.predictable for part in parts]),
        torch.cat([part.positions + start for part, start in zip(parts, starts, strict=False)]),
    )
