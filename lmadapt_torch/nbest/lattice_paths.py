"""The best distinct word sequences through lattices, all lattices at once."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.tensors import (
    expand_ranges,
    lengths_to_offsets,
    run_offsets,
    run_starts,
    segment_ids,
    sort_keys,
    take,
    to_host,
    unique_inverse,
    where_true,
)

_STIR, _OWNER = -0x40A7B892E31B1A47, 0x2545F4914F6CDD1D


@dataclass(frozen=True)
class Links:
    sources: Tensor  # [links] nodes
    targets: Tensor  # [links]
    words: Tensor  # [links] -1 for none
    scores: Tensor  # [links] float64


def node_levels(links: Links, n_nodes: int) -> Tensor:
    """[nodes]: the most links on a path to each; -1 on or after a cycle."""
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
    depths, order = sort_keys(take(levels, links.targets))
    for arriving in torch.split(order, to_host(run_offsets(depths).diff()).tolist()):
        sources = take(links.sources, arriving)
        origins, chosen = expand_ranges(sources * count, take(sizes, sources))
        used = take(arriving, chosen)
        words, nodes = take(links.words, used), take(links.targets, used)
        totals, spelled = take(scores, origins) + take(links.scores, used), take(hashes, origins)
        stirred = (spelled ^ spelled >> 29).add_(words).mul_(_STIR)
        spelled = torch.where(words < 0, spelled, stirred)
        ranked = totals.sort(descending=True, stable=True).indices
        keys, by_words = sort_keys(take(spelled ^ nodes * _OWNER, ranked))
        ranked = take(ranked, take(by_words, where_true(run_starts(keys))).sort().values)
        owners, by_node = sort_keys(take(nodes, ranked))
        runs = run_offsets(owners)
        ranks = torch.arange(len(owners), device=owners.device) - take(runs, segment_ids(runs))
        fits = where_true(ranks < count)
        kept, places = take(ranked, take(by_node, fits)), take(owners * count + ranks, fits)
        for table, values in (
            (scores, totals),
            (hashes, spelled),
            (last_links, used),
            (previous, origins),
        ):
            table.scatter_(0, places, take(values, kept))
        sizes.scatter_(0, take(owners, runs[:-1]), runs.diff().clamp(max=count))
    places, lattices = expand_ranges(ends * count, take(sizes, ends))
    steps = [take(last_links, places)]
    while bool((steps[-1] >= 0).any()):
        places = torch.where(steps[-1] < 0, places, take(previous, places))
        steps.append(take(last_links, places))
    return lattices, torch.stack(steps[::-1], 1)
