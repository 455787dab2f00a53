"""The N best distinct word sequences of lattices, all lattices at once."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.tensors import (
    expand_ranges,
    hash_combine,
    lengths_to_offsets,
    rank_within,
    run_offsets,
    sort_keys,
    take,
    to_host,
    unique_inverse,
    where_true,
    with_owners,
)


@dataclass(frozen=True)
class Links:
    sources: Tensor  # [links] nodes
    targets: Tensor  # [links]
    words: Tensor  # [links] -1 for none
    scores: Tensor  # [links] float64


def node_levels(links: Links, n_nodes: int) -> Tensor:
    """Topological levels [nodes]: the most links on a path to each; -1 on or after a cycle."""
    order = sort_keys(links.sources)[1]
    offsets = lengths_to_offsets(torch.bincount(links.sources, minlength=n_nodes))
    waiting = torch.bincount(links.targets, minlength=n_nodes)
    levels, ready, level = torch.full_like(waiting, -1), where_true(waiting == 0), 0
    while len(ready):
        levels.index_fill_(0, ready, level)
        leaving = expand_ranges(
            take(offsets, ready), take(offsets, ready + 1) - take(offsets, ready)
        )[0]
        reached = take(links.targets, take(order, leaving))
        waiting.scatter_add_(0, reached, torch.full_like(reached, -1))
        ready, level = unique_inverse(reached[take(waiting, reached) == 0])[0], level + 1
    return levels


def best_paths(
    links: Links, levels: Tensor, starts: Tensor, ends: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    """Up to `count` paths from each of starts [lattices] to its end, best first.

    Returns each one's lattice [paths], and its links [paths, steps], with -1 before the first.
    Each node keeps its best paths that differ in their words, which 64-bit hashes tell apart.
    """
    sizes = torch.zeros_like(levels).index_fill_(0, starts, 1)  # the paths that each node keeps
    scores = links.scores.new_zeros(len(levels) * count)  # a path's place is node * count + rank
    hashes = torch.ones_like(scores, dtype=torch.int64)
    last_links, previous = torch.full_like(hashes, -1), torch.zeros_like(hashes)
    depths, by_depth = sort_keys(take(levels, links.targets))
    for arriving in torch.split(by_depth, to_host(run_offsets(depths).diff()).tolist()):
        sources = take(links.sources, arriving)
        origins, chosen = expand_ranges(sources * count, take(sizes, sources))
        used = take(arriving, chosen)
        words, nodes = take(links.words, used), take(links.targets, used)
        totals, spelled = take(scores, origins) + take(links.scores, used), take(hashes, origins)
        spelled = torch.where(words < 0, spelled, hash_combine(spelled, words))
        order, ranks = rank_within(with_owners(spelled, nodes), totals, descending=True)
        unique = take(order, where_true(ranks == 0)).sort().values
        order, ranks = rank_within(take(nodes, unique), take(totals, unique), descending=True)
        fits = where_true(ranks < count)
        kept = take(unique, take(order, fits))
        places = take(nodes, kept) * count + take(ranks, fits)
        for table, values in (
            (scores, totals),
            (hashes, spelled),
            (last_links, used),
            (previous, origins),
        ):
            table.scatter_(0, places, take(values, kept))
        sizes.scatter_reduce_(
            0, take(nodes, kept), take(ranks, fits) + 1, "amax", include_self=False
        )
    places, lattices = expand_ranges(ends * count, take(sizes, ends))
    steps = [take(last_links, places)]
    while bool((steps[-1] >= 0).any()):
        places = torch.where(steps[-1] < 0, places, take(previous, places))
        steps.append(take(last_links, places))
    return lattices, torch.stack(steps[::-1], 1)
