"""The `first-pass` protocol: a recogniser's hypotheses as the evidence for their own document."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.cache_views import FixedCache
from lmadapt_torch.adapt.evidence.evidence import Evidence, TargetText
from lmadapt_torch.adapt.evidence.ngram_cache import (
    NgramCache,
    cache_weights,
    class_words,
    context_keys,
    with_words,
)
from lmadapt_torch.adapt.evidence.note_set import NoteSet
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.tensors import (
    expand_ranges,
    lengths_to_offsets,
    map_leaves,
    run_starts,
    segment_sum,
    sort_keys,
    take,
    unique_inverse,
    where_true,
    with_owners,
)
from lmadapt_torch.text import Corpus

# Posteriors are rounded to these steps. Their sums are then exact, and so is what is left of a
# document's counts without an utterance's own.
_STEPS = 256


@dataclass(frozen=True)
class FirstPass:
    """The hypotheses of some whole documents, end to end."""

    text: Corpus
    utterances: Tensor  # [tokens] numbered from 0
    posteriors: Tensor  # [tokens] of each one's hypothesis
    confident: Tensor  # [tokens] whether it may join a query for topics and retrieval

    def queries(self, model: AdaptiveModel) -> tuple[Queries, Tensor, Tensor]:
        """`distinct_queries` of its tokens."""
        return distinct_queries(model.queries(self.text), self.utterances)


def distinct_queries(every: Queries, utterances: Tensor) -> tuple[Queries, Tensor, Tensor]:
    """The hypotheses of an utterance mostly share their n-grams, so each is queried once.

    Returns those queries, where each first stood, and which of them each of the given ones is.
    """
    keys = with_words(context_keys(every.history, len(every.history) + 1)[-1], every.words)
    firsts, positions = _first_of_each(with_owners(keys, utterances))
    return map_leaves(lambda ids: take(ids, firsts), every), firsts, positions


@dataclass(frozen=True)
class FirstPassEvidence:
    """What each utterance of a `FirstPass` knows."""

    known: TargetText
    states: Tensor  # [utterances] non-decreasing
    cache: NgramCache | None
    owners: Tensor  # [sources, utterances] of the counts that each one sees

    @staticmethod
    def of(
        model: AdaptiveModel, first_pass: FirstPass, notes: NoteSet, window: int | None = None
    ) -> "FirstPassEvidence":
        """Topics and retrieval see the whole document, or a window of utterances that ends at each.

        The cache is leave-one-out by utterance, or it would reinforce the first pass's errors.
        """
        text = first_pass.text
        posteriors = (first_pass.posteriors * _STEPS).round() / _STEPS
        numbers = torch.arange(notes.assigned.shape[1], device=text.device)
        starts = torch.searchsorted(first_pass.utterances, numbers)
        states = documents = take(text.documents, starts)
        # The cache's owners are the pieces of the notes, then the documents, and then the
        # utterances.
        owners = torch.stack([documents, numbers + text.n_documents]) + notes.n_pieces
        cache = model.notes(notes.by_piece).cache if len(notes.text) else model.empty_cache()
        if cache is not None:
            queries, firsts, positions = first_pass.queries(model)
            weights = segment_sum(positions, posteriors, len(firsts))
            own = take(owners, take(first_pass.utterances, firsts))
            cache = _with_first_pass(cache, queries, weights, own[0], own[1])
        weights = posteriors * first_pass.confident
        if window is not None:
            earliest = (numbers - window + 1).maximum(torch.searchsorted(documents, documents))
            ends = torch.searchsorted(first_pass.utterances, numbers, right=True)
            lengths = ends - take(starts, earliest)
            tokens = expand_ranges(ends - lengths, lengths)[0]
            text = text.at(tokens, lengths_to_offsets(lengths))
            weights = take(weights, tokens)
            states = numbers
        if len(notes.text):
            used = unique_inverse((states * notes.n_pieces + notes.assigned).flatten())[0]
            of_states = notes.by_piece.select(used % notes.n_pieces)
            of_states = of_states.regrouped(used // notes.n_pieces, text.n_documents)
            text, weights = _with_notes(text, weights, of_states)
        known = TargetText(text, model.n_words, weights)
        return FirstPassEvidence(known, states, cache, torch.cat([owners, notes.assigned]))

    def at(self, utterances: Tensor) -> Evidence:
        """The evidence for positions in these utterances [positions], which are sorted."""
        owners = tuple(take(self.owners, utterances))
        view = None if self.cache is None else FixedCache(self.cache, owners)
        return Evidence(self.known, take(self.states, utterances), view)


def _first_of_each(keys: Tensor) -> tuple[Tensor, Tensor]:
    """Where each distinct key first stands, sorted; and which of those each of keys [items] is."""
    ordered, order = sort_keys(keys)
    starts = run_starts(ordered)
    firsts, ranks = unique_inverse(take(order, where_true(starts)))
    return firsts, torch.empty_like(order).scatter_(0, order, take(ranks, starts.cumsum(0) - 1))


def _with_first_pass(
    cache: NgramCache, queries: Queries, weights: Tensor, documents: Tensor, utterances: Tensor
) -> NgramCache:
    """Each position's weight is added to its document's counts, and taken from its utterance's."""
    kept = where_true(weights * cache_weights(queries.words) > 0)
    words = take(queries.words, kept)
    weights = take(weights, kept)
    contexts = context_keys(take(queries.history, kept), cache.order)
    contexts = torch.stack(
        [with_owners(contexts, take(who, kept)) for who in (documents, utterances)]
    )
    signed = torch.stack([weights, -weights])[:, None].expand_as(contexts)  # [2, order, positions]
    keys, ranks = unique_inverse(with_words(contexts, words).view(-1))
    sums = segment_sum(ranks, signed.flatten(), len(keys))
    # Distinct successors of a context: the sum over words of min(1, leave-one-out count).
    in_document, negated = take(sums, ranks).view_as(contexts)
    shares = [
        1 / in_document.clamp(min=1),
        ((in_document + negated).clamp(max=1) - in_document.clamp(max=1)) / negated,
    ]
    channels = len(cache.rates)
    values = [*[signed.flatten()] * channels, (signed * torch.stack(shares)).flatten()]
    ngrams = cache.ngrams.add(keys, sums.expand(channels, -1))
    if cache.classes is not None:
        class_ids = class_words(cache.classes, words)
        counts = (signed[:, 0] * cache_weights(class_ids)).view(1, -1).expand(channels, -1)
        ngrams = ngrams.add(with_words(contexts[:, 0], class_ids).view(-1), counts)
    followers = cache.contexts.add(contexts.view(-1), torch.stack(values))
    return replace(cache, ngrams=ngrams, contexts=followers)


def _with_notes(text: Corpus, weights: Tensor, notes: Corpus) -> tuple[Corpus, Tensor]:
    """Each document followed by the same document of the notes, at full weight."""
    lengths = text.offsets.diff()
    starts = torch.stack([text.offsets[:-1], notes.offsets[:-1] + len(text)], 1)
    sizes = torch.stack([lengths, notes.offsets.diff()], 1)
    tokens = expand_ranges(starts.view(-1), sizes.view(-1))[0]
    weights = take(torch.cat([weights, weights.new_ones(len(notes))]), tokens)
    return text.concat(notes).at(tokens, lengths_to_offsets(sizes.sum(1))), weights
