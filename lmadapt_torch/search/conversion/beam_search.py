"""Viterbi beam search over spans, for all sentences at once.

The forward pass keeps the best n-gram states at each character, and the links into them. The
backward pass then knows the exact cost to each state, so a beam of n finds exactly the n best.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.ngram import TINY, BackoffModel
from lmadapt_torch.search.conversion.spans import FINISH, TYPED, EntrySpans
from lmadapt_torch.tensors import expand_ranges, rank_within, take, unique_inverse, where_true
from lmadapt_torch.text import END, START, UNKNOWN


@dataclass(frozen=True)
class _Lattice:
    """A state's number is its place times the beam, plus its rank there."""

    costs: Tensor  # [states] of the best way to each
    firsts: Tensor  # [states] its first link; they run from best to worst
    sizes: Tensor  # [states] its links
    sources: Tensor  # [links] states
    regrets: Tensor  # [links] the cost of taking each, and not the best
    # [links] an entry; or for a character that passes through, TYPED - 2 - its place
    labels: Tensor


class Conversions(NamedTuple):
    sentences: Tensor  # [paths] non-decreasing; best first
    log_probs: Tensor  # [paths]
    labels: Tensor  # [paths, steps] with FINISH for none


def typed_characters(labels: Tensor) -> Tensor:
    """The place among all characters that each label stands for, or a negative number."""
    return TYPED - 2 - labels


def search(
    model: BackoffModel,
    word_ids: Tensor,
    steps: list[EntrySpans],
    places: Tensor,
    count: int,
    beam: int,
) -> Conversions:
    """word_ids [entries] are the model's, and places [sentences + 1] are the sentences' offsets."""
    lattice = _forward(model, word_ids, steps, places, count, beam)
    states = (places[1:] - 1) * beam
    sentences = torch.arange(len(states), device=states.device)
    costs = take(lattice.costs, states)
    ranks = torch.zeros_like(states)
    trail = []
    while bool((states != take(places, sentences) * beam).any()):
        # The path of rank r needs only its n - r best links, as n others beat the rest.
        links, parents = expand_ranges(
            take(lattice.firsts, states), take(lattice.sizes, states).minimum(count - ranks)
        )
        costs = take(costs, parents) + take(lattice.regrets, links)
        sentences = take(sentences, parents)
        order, ranks = rank_within(sentences, costs)
        kept = order[ranks < count]
        ranks = ranks[ranks < count]
        costs = take(costs, kept)
        sentences = take(sentences, kept)
        links = take(links, kept)
        states = take(lattice.sources, links)
        trail.append((take(parents, kept), take(lattice.labels, links)))
    paths = torch.arange(len(states), device=states.device)
    labels = []
    for parents, step_labels in reversed(trail):
        labels.append(take(step_labels, paths))
        paths = take(parents, paths)
    return Conversions(sentences, -costs, torch.stack(labels, 1))


def _forward(
    model: BackoffModel,
    word_ids: Tensor,
    steps: list[EntrySpans],
    places: Tensor,
    count: int,
    beam: int,
) -> _Lattice:
    index = model.index
    device = places.device
    n_states = int(places[-1]) * beam
    origins = places[:-1] * beam
    widths = places.new_zeros(n_states // beam).index_fill_(0, places[:-1], 1)  # states at a place
    costs = torch.zeros(n_states, device=device)
    passing = torch.zeros(n_states, dtype=torch.bool, device=device)  # after a typed character
    contexts = torch.full((model.order, n_states), -1, dtype=torch.int32, device=device)
    contexts[0] = 0
    contexts[1:2].index_fill_(1, origins, START)
    # A path that has reached its sentence's start waits there, on a link from that state to itself.
    firsts, sizes = torch.zeros((2, n_states), dtype=torch.int64, device=device)
    firsts.scatter_(0, origins, torch.arange(len(origins), device=device))
    sizes.index_fill_(0, origins, 1)
    links = [(origins, take(costs, origins), torch.full_like(origins, FINISH))]
    n_links = len(origins)
    word_ids = torch.cat([word_ids.new_full((1,), END), word_ids.new_full((1,), UNKNOWN), word_ids])
    for step in steps:
        sources, spans = expand_ranges(step.starts * beam, take(widths, step.starts))
        entries = take(step.entries, spans)
        before = take(contexts, sources)
        ngrams = index.match_words(before, take(word_ids, entries - FINISH))
        probs = model.probs_by_order(model.backoffs_at(before), ngrams)[-1]
        # Characters that pass through in a row are one unknown word.
        typed = entries == TYPED
        goes_on = typed & take(passing, sources)
        totals = take(costs, sources) - probs.clamp_(min=TINY).log_().masked_fill_(goes_on, 0)
        after = torch.where(goes_on, before[1:], ngrams[:-1])
        keys = torch.zeros_like(entries)  # the longest known context, which tells states apart
        for row, ids in enumerate(after):
            keys = torch.where(ids >= 0, ids.long() * model.order + row + 1, keys)
        keys = (keys * 2 + typed) * (entries != FINISH)
        end_ids = unique_inverse(step.ends)[1]
        _, targets = unique_inverse(
            take(end_ids, spans) * (2 * model.order * (max(index.sizes) + 1)) + keys
        )
        # Each place keeps its `beam` cheapest states.
        order, ranks = rank_within(targets, totals)
        bests = take(order, where_true(ranks == 0))  # [targets]
        by_cost, standings = rank_within(take(end_ids, take(spans, bests)), take(totals, bests))
        kept = by_cost[standings < beam]
        standings = standings[standings < beam]
        chosen = take(bests, kept)
        reached = take(step.ends, take(spans, chosen))
        states = reached * beam + standings
        widths.scatter_add_(0, reached, torch.ones_like(reached))
        costs.scatter_(0, states, take(totals, chosen))
        passing.scatter_(0, states, take(typed, chosen))
        contexts[1:].scatter_(1, states.expand(len(after), -1), take(after, chosen))
        # Each state keeps its `count` cheapest links.
        order = take(order, where_true(ranks < count))
        arrivals = torch.bincount(take(targets, order))
        firsts.scatter_(0, states, take(arrivals.cumsum(0) - arrivals, kept) + n_links)
        sizes.scatter_(0, states, take(arrivals, kept))
        labels = torch.where(step.entries == TYPED, typed_characters(step.characters), step.entries)
        regrets = take(totals, order) - take(take(totals, bests), take(targets, order))
        links.append((take(sources, order), regrets, take(labels, take(spans, order))))
        n_links += len(order)
    return _Lattice(costs, firsts, sizes, *map(torch.cat, zip(*links, strict=True)))
