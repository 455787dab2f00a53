"""Expanding lattices so that every path to a node has the same last words."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.adapt import AdaptiveModel
from lmadapt_torch.adapt.evidence.ngram_cache import context_keys
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.nbest import Lattices, node_levels
from lmadapt_torch.tensors import (
    expand_ranges,
    rank_within,
    run_starts,
    sort_keys,
    take,
    unique_inverse,
    where_true,
    with_owners,
)
from lmadapt_torch.text import END, START, Corpus, oov_to_unk

MAX_HISTORIES = 32  # at a node

# Scores [tokens], from words of the vocabulary and their log probabilities under the background.
TokenScores = Callable[[Tensor, Tensor], Tensor]


@dataclass(frozen=True)
class Expansion:
    """Lattices whose nodes are states: a node of the original, and a history."""

    lattices: Lattices  # `scores` also has `token`, each link's, or -1; and `log_prob`, the static
    history: Tensor  # [depth, links] before each link's token, as in `Queries`
    contexts: Tensor  # [order - 1, links]

    def queries(self, model: AdaptiveModel, links: Tensor) -> Queries:
        words = take(self.lattices.scores["token"], links)
        contexts = pad(take(self.contexts, links), (0, 0, 1, 0))
        ngrams = model.background.index.match_words(contexts, oov_to_unk(words, model.n_words))
        return Queries(take(self.history, links), contexts, words, ngrams)


def with_tokens(lattices: Lattices, spelled: Corpus) -> Lattices:
    """Splits links until each has at most one token, as the score `token`, and appends </s>.

    `spelled` has a document for each spelling. A word of several tokens becomes a chain of links,
    of which the last has the word and the first has the scores.
    """
    device = lattices.words.device
    n_nodes = len(lattices.levels)
    # Two more spellings: </s>, and last, for the word -1, none.
    tokens = torch.cat(
        [spelled.words, spelled.words.new_full((1,), END), spelled.words.new_full((1,), -1)]
    )
    sizes = pad(spelled.offsets.diff(), (0, 2), value=1)
    firsts = pad(spelled.offsets, (0, 1), value=len(spelled) + 1).masked_fill_(
        sizes == 0, len(spelled) + 1
    )
    numbers = torch.arange(len(lattices), device=device)
    owners, order = sort_keys(torch.cat([lattices.owners, numbers]))

    def joined(of_links: Tensor, of_ends: Tensor) -> Tensor:
        return take(torch.cat([of_links, of_ends]), order)

    kinds = joined(lattices.words % len(sizes), torch.full_like(numbers, len(sizes) - 2))
    lengths = take(sizes, kinds).clamp_(min=1)
    places, links = expand_ranges(take(firsts, kinds), lengths)
    is_first = run_starts(links)
    is_last = is_first.roll(-1)
    inner = (~is_last).cumsum(0) + (n_nodes + len(lattices) - 1)  # the node after a link of a chain
    old_targets = take(joined(lattices.targets, numbers + n_nodes), links)
    targets = old_targets.where(is_last, inner)
    sources = take(joined(lattices.sources, lattices.ends), links).where(is_first, targets.roll(1))
    times = torch.cat([lattices.times, take(lattices.times, lattices.ends)])
    times = torch.cat([times, take(times, take(old_targets, where_true(~is_last)))])
    scores = {
        name: take(joined(values, values.new_zeros(len(lattices))), links) * is_first
        for name, values in lattices.scores.items()
    }
    return replace(
        lattices,
        owners=take(owners, links),
        sources=sources,
        targets=targets,
        words=take(joined(lattices.words, torch.full_like(numbers, -1)), links).masked_fill_(
            ~is_last, -1
        ),
        scores=scores | {"token": take(tokens, places)},
        levels=node_levels(sources, targets, len(times)),
        times=times,
        ends=numbers + n_nodes,
    )


def expand(lattices: Lattices, model: AdaptiveModel, scorer: TokenScores, beam: float) -> Expansion:
    """Expands lattices `with_tokens`, a level at a time, and adds the scorer's to their `score`.

    A node keeps its `MAX_HISTORIES` best, so the work is in proportion to the links. Of the result,
    only the paths within the beam of the best are kept.
    """
    background = model.background
    depth = model.depth
    n_lattices = len(lattices)
    capacity = len(lattices.levels) * MAX_HISTORIES
    device = lattices.levels.device
    # A state's history and then its contexts. The first states are the lattices' starts.
    memory = torch.empty((depth + background.order - 1, capacity), dtype=torch.int32, device=device)
    memory[:, :n_lattices] = -1
    memory[:1, :n_lattices] = START
    memory[depth : depth + 1, :n_lattices] = START
    best = torch.zeros(capacity, dtype=torch.float64, device=device)
    numbers = torch.arange(n_lattices, device=device)
    firsts = torch.zeros_like(lattices.levels).scatter_(0, lattices.starts, numbers)
    sizes = torch.zeros_like(firsts).index_fill_(0, lattices.starts, 1)
    nodes = [lattices.starts]
    arcs = []
    done = n_lattices
    for arriving in lattices.by_level():
        origins = take(lattices.sources, arriving)
        sources, chosen = expand_ranges(take(firsts, origins), take(sizes, origins))
        links = take(arriving, chosen)
        tokens = take(lattices.scores["token"], links)
        after, log_probs = _advance(model, take(memory, sources), tokens)
        scores = scorer(oov_to_unk(tokens.clamp(min=0), model.n_words), log_probs) * (tokens >= 0)
        scores = take(lattices.scores["score"], links) + scores
        goals = take(lattices.targets, links)
        totals = take(best, sources) + scores
        # Paths that reach one node with one history share a state.
        keys, states = unique_inverse(
            with_owners(context_keys(after[:depth], depth + 1)[-1], goals)
        )
        examples = torch.empty_like(keys).scatter_(
            0, states, torch.arange(len(states), device=device)
        )
        tops = take(totals, examples).scatter_reduce_(0, states, totals, "amax")
        # Each node keeps its best states, which get the next ids.
        order, ranks = rank_within(take(goals, examples), tops.float(), descending=True)
        ordered = take(tops, order)
        leaders = take(ordered, torch.arange(len(order), device=device) - ranks)
        fits = where_true((ranks < MAX_HISTORIES) & (ordered >= leaders - beam))
        kept = take(order, fits)
        new = slice(done, done + len(fits))
        done = new.stop
        ids = torch.arange(new.start, new.stop, device=device)
        memory[:, new] = take(after, take(examples, kept))
        best[new] = take(tops, kept)
        nodes.append(take(goals, take(examples, kept)))
        firsts.scatter_(0, nodes[-1], ids - take(ranks, fits))
        sizes.scatter_add_(0, nodes[-1], torch.ones_like(ids))
        targets = take(torch.full_like(keys, -1).scatter_(0, kept, ids), states)
        alive = where_true((targets >= 0) & (totals >= take(tops, states) - beam))
        arcs.append([take(each, alive) for each in (links, sources, targets, scores, log_probs)])
    links, sources, targets, scores, log_probs = map(torch.cat, zip(*arcs, strict=True))
    of_states = torch.cat(nodes)
    graph = replace(
        lattices,
        owners=take(lattices.owners, links),
        sources=sources,
        targets=targets,
        levels=take(lattices.levels, of_states),
        times=take(lattices.times, of_states),
        starts=numbers,
        ends=take(firsts, lattices.ends),
    )
    kept = where_true(graph.link_margins(scores) >= -beam)
    kept = take(kept, sort_keys(take(graph.owners, kept))[1])
    own = {name: take(values, links) for name, values in lattices.scores.items()}
    graph = replace(
        graph,
        words=take(lattices.words, links),
        scores=own | {"score": scores, "log_prob": log_probs},
    )
    before = take(memory, take(sources, kept))
    return Expansion(graph.with_links(kept), before[:depth], before[depth:])


def _advance(model: AdaptiveModel, before: Tensor, tokens: Tensor) -> tuple[Tensor, Tensor]:
    """The states after tokens [links], and their log probabilities. After </s>, all are alike."""
    depth = model.depth
    words = oov_to_unk(tokens.clamp(min=0), model.n_words)
    log_probs, ngrams = model.background.advance(before[depth:], words)
    after = torch.cat([tokens[None], before[: depth - 1], ngrams[:-1]])
    return after.where(tokens >= 0, before).masked_fill_(tokens == END, -1), log_probs
