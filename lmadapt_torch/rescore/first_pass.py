"""Adapted scores of all hypotheses, kept apart by adapter so that the mixer can still be tuned."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TypeVar

import torch
from torch import Tensor

from lmadapt_torch.adapt import (
    AdaptiveModel,
    FirstPass,
    FirstPassEvidence,
    Inferred,
    NoteSet,
    distinct_queries,
    interpolate,
)
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.nbest import Hypotheses
from lmadapt_torch.ngram import TINY
from lmadapt_torch.progress import progress
from lmadapt_torch.rescore.term_lists import TermLists
from lmadapt_torch.rescore.weights import RescoringSettings
from lmadapt_torch.tensors import batches, lengths_to_offsets, map_batches, take

Result = TypeVar("Result")
_BATCH_TOKENS = 1 << 17
_BYTES_PER_TOKEN = 4000
_CELLS_A_TOKEN = 256  # what a token costs in working memory, against the cells of a state


@dataclass(frozen=True)
class ComponentScores:
    """The parts are the background and then each adapter.

    Tokens share a position when they have the same utterance, history and word.
    """

    probs: Tensor  # [parts, positions] what each adds to the probability
    weights: Tensor  # [parts, positions] its weight in the model's own mixer
    predictable: Tensor  # [tokens] false for a word that is scored as <unk>
    positions: Tensor  # [tokens]

    def log_probs(self, factors: Tensor) -> Tensor:
        """The mixture's log probabilities [tokens], with the weights times factors [parts]."""
        probs = (self.probs.T @ factors) / (self.weights.T @ factors)
        return take(probs.clamp(min=TINY).log(), self.positions)

    def two_models(self, factors: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The background's probability, the adapters' together, and their weight; each [tokens].

        Where no adapter has anything to go on, the background stands in for them.
        """
        general = self.probs[0] / self.weights[0]
        weight = factors[1:] @ self.weights[1:]
        adapted = (factors[1:] @ self.probs[1:] / weight.clamp(min=TINY)).where(weight > 0, general)
        share = weight / (factors @ self.weights)
        return (
            take(general, self.positions),
            take(adapted, self.positions),
            take(share, self.positions),
        )


@dataclass(frozen=True)
class AdaptedDocuments:
    """The model, adapted to the first pass of some whole documents."""

    model: AdaptiveModel
    utterances: slice  # theirs, among all
    evidence: FirstPassEvidence
    inferred: Inferred

    def scores(self, queries: Queries, utterances: Tensor) -> ComponentScores:
        """The components' scores of words in these utterances [queries].

        The utterances are sorted, and numbered among all.
        """
        queries, firsts, positions = distinct_queries(queries, utterances)
        evidence = self.evidence.at(take(utterances, firsts) - self.utterances.start)
        mixed = interpolate(
            self.model, self.model.mixers["given"], evidence, queries, self.inferred
        )
        probs = mixed.part_probs()
        predictable = take(mixed.predictable & (probs.sum(0) > 0), positions)
        return ComponentScores(probs, mixed.part_shares(), predictable, positions)


@dataclass(frozen=True)
class FirstPassLists:
    """The recogniser's own lists, as the evidence for their documents."""

    model: AdaptiveModel
    lists: Hypotheses
    settings: RescoringSettings
    notes: NoteSet
    terms: TermLists | None = None
    confidences: Tensor | None = None  # [tokens] from lattices; or else they come from the lists

    def map(self, work: Callable[[AdaptedDocuments], Result], scale: float) -> list[Result]:
        """Does the work on each batch of documents. A posterior follows scale * score.

        A word joins the queries only if its posterior reaches `rescoring.confidence`.
        """
        model = self.model
        lists = self.lists
        window = self.settings.window
        posteriors = lists.log_posteriors(lists.scores["score"] * scale).exp()
        confident = torch.ones_like(lists.text.words, dtype=torch.bool)
        if least := self.settings.confidence:
            if (found := self.confidences) is None:
                found = take(lists.networks.posteriors(posteriors), lists.networks.arcs)
            confident = found >= least
        ends = take(lists.text.offsets, take(lists.offsets, lists.documents))
        whole = replace(lists.text, offsets=ends)
        utterances, posteriors = (
            take(v, lists.text.documents) for v in (lists.utterances, posteriors)
        )

        def run(span: tuple[int, int]) -> Result:
            tokens = slice(*(int(ends[end]) for end in span))
            first, last = (int(lists.documents[end]) for end in span)
            first_pass = FirstPass(
                whole.between(*span),
                utterances[tokens] - first,
                posteriors[tokens],
                confident[tokens],
            )
            notes = self.notes.select(torch.arange(first, last, device=model.device))
            evidence = FirstPassEvidence.of(model, first_pass, notes, window)
            return work(
                AdaptedDocuments(model, slice(first, last), evidence, model.infer(evidence.known))
            )

        states = 1 if window is None else lists.documents.diff()
        by_state = model.state_size // _CELLS_A_TOKEN + take(self.notes.sizes, lists.documents[:-1])
        costs = lengths_to_offsets(ends.diff() * (window or 1) + states * by_state)
        spans = batches(
            costs, model.background.workspace.batch_size(_BATCH_TOKENS, _BYTES_PER_TOKEN)
        )
        return list(progress(map_batches(run, spans, model.device), "rescoring", len(spans)))

    def scores(self, lists: Hypotheses, scale: float) -> ComponentScores:
        """The components' scores of any lists for the same utterances."""

        def of_batch(adapted: AdaptedDocuments) -> ComponentScores:
            own = adapted.utterances
            first, last = (int(lists.offsets[end]) for end in (own.start, own.stop))
            text = lists.text.between(first, last)
            utterances = take(lists.utterances[first:last], text.documents)
            return adapted.scores(self.model.queries(text), utterances)

        parts = self.map(of_batch, scale)
        starts = accumulate((part.probs.shape[1] for part in parts), initial=0)
        return ComponentScores(
            torch.cat([part.probs for part in parts], 1),
            torch.cat([part.weights for part in parts], 1),
            torch.cat([part.predictable for part in parts]),
            torch.cat([part.positions + start for part, start in zip(parts, starts, strict=False)]),
        )
