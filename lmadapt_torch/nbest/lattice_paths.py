"""What a lattice gives: its best paths, and its confusion network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.files.strings import join_rows
from lmadapt_torch.nbest.lattices import Lattices
from lmadapt_torch.tensors import (
    TensorTree,
    expand_ranges,
    hash_combine,
    lengths_to_offsets,
    rank_within,
    segment_sum,
    sort_keys,
    take,
    to_host,
    unique_inverse,
    where_true,
    with_owners,
)

_BEAMS = (3.0, 6.0, 12.0, 24.0)

_LEAST_POSTERIOR = 1e-3  # of a rival that is listed


def node_levels(sources: Tensor, targets: Tensor, n_nodes: int) -> Tensor:
    """Topological levels [nodes]: the most links on a path to each; -1 on or after a cycle."""
    order = sort_keys(sources)[1]
    offsets = lengths_to_offsets(torch.bincount(sources, minlength=n_nodes))
    waiting = torch.bincount(targets, minlength=n_nodes)
    levels = torch.full_like(waiting, -1)
    ready = where_true(waiting == 0)
    level = 0
    while len(ready):
        levels.index_fill_(0, ready, level)
        firsts = take(offsets, ready)
        leaving, _ = expand_ranges(firsts, take(offsets, ready + 1) - firsts)
        reached = take(targets, take(order, leaving))
        waiting.scatter_add_(0, reached, torch.full_like(reached, -1))
        ready = unique_inverse(reached[take(waiting, reached) == 0])[0]
        level += 1
    return levels


class Paths(NamedTuple):
    """Best first within each lattice."""

    lattices: NDArray[np.int64]  # [paths]
    texts: pa.Array  # [paths]
    scores: dict[str, NDArray[np.float64]]  # each [paths]

    @staticmethod
    def concat(parts: Sequence["Paths"]) -> "Paths":
        scores = {key: np.concatenate([p.scores[key] for p in parts]) for key in parts[0].scores}
        texts = pa.concat_arrays([part.texts for part in parts])
        return Paths(np.concatenate([part.lattices for part in parts]), texts, scores)

    def take(self, paths: NDArray[np.int64]) -> "Paths":
        scores = {key: values[paths] for key, values in self.scores.items()}
        return Paths(self.lattices[paths], self.texts.take(paths), scores)


def best_paths(lattices: Lattices, count: int) -> Paths:
    """Up to `count` of each lattice, by `score`.

    Paths are sought within a beam of the best, which is widened for the lattices that had too few.
    """
    waiting = torch.arange(len(lattices), device=lattices.starts.device)
    found = []
    for beam in (*_BEAMS, math.inf):
        near = lattices.select(waiting).pruned(min(beam, 1e300))
        owners, steps = best_links(near, count, beam)
        is_done = (torch.bincount(owners, minlength=len(near)) == count) | (beam == math.inf)
        done = where_true(take(is_done, owners))
        paths = _spelled(near, steps.index_select(0, done))
        found.append(Paths(to_host(take(waiting, take(owners, done))), *paths))
        if not len(waiting := take(waiting, where_true(~is_done))):
            break
    return Paths.concat(found)


def _spelled(lattices: Lattices, steps: Tensor) -> tuple[pa.Array, dict[str, NDArray[np.float64]]]:
    cells = where_true(steps.view(-1) >= 0)
    paths = cells // steps.shape[1]
    links = take(steps.view(-1), cells)
    scores = {
        key: to_host(segment_sum(paths, take(values, links), len(steps)))
        for key, values in lattices.scores.items()
    }
    words = to_host(take(lattices.words, links))
    offsets = np.searchsorted(to_host(paths)[words >= 0], np.arange(len(steps) + 1))
    return join_rows(lattices.spellings.take(words[words >= 0]), offsets), scores


def best_links(links: Lattices, count: int, beam: float = math.inf) -> tuple[Tensor, Tensor]:
    """Each path's lattice [paths], and its links [paths, steps], with -1 before the first.

    Each node keeps its best paths that differ in their words, which 64-bit hashes tell apart.
    """
    levels = links.levels
    ends = links.ends
    link_scores = links.scores["score"]
    after = links.sweep(link_scores, backward=True)
    # [links] the least score with which a path through each can still end within the beam.
    least = take(take(after, links.starts), links.owners) - beam - take(after, links.targets)
    sizes = torch.zeros_like(levels).index_fill_(0, links.starts, 1)  # the paths that each keeps
    scores = link_scores.new_zeros(len(levels) * count)  # a path's place is node * count + rank
    hashes = torch.ones_like(scores, dtype=torch.int64)
    last_links = torch.full_like(hashes, -1)
    previous = torch.zeros_like(hashes)
    for arriving in links.by_level():
        sources = take(links.sources, arriving)
        origins, chosen = expand_ranges(sources * count, take(sizes, sources))
        used = take(arriving, chosen)
        totals = take(scores, origins) + take(link_scores, used)
        near = where_true(totals >= take(least, used))
        used = take(used, near)
        origins = take(origins, near)
        totals = take(totals, near)
        words = take(links.words, used)
        nodes = take(links.targets, used)
        spelled = take(hashes, origins)
        spelled = torch.where(words < 0, spelled, hash_combine(spelled, words))
        # Of the paths into a node, the best for each text; and of those, the best `count`.
        order, ranks = rank_within(with_owners(spelled, nodes), totals, descending=True)
        unique = take(order, where_true(ranks == 0)).sort().values
        order, ranks = rank_within(take(nodes, unique), take(totals, unique), descending=True)
        fits = where_true(ranks < count)
        kept = take(unique, take(order, fits))
        places = take(nodes, kept) * count + take(ranks, fits)
        scores.scatter_(0, places, take(totals, kept))
        hashes.scatter_(0, places, take(spelled, kept))
        last_links.scatter_(0, places, take(used, kept))
        previous.scatter_(0, places, take(origins, kept))
        sizes.scatter_reduce_(
            0, take(nodes, kept), take(ranks, fits) + 1, "amax", include_self=False
        )
    places, lattices = expand_ranges(ends * count, take(sizes, ends))
    steps = [take(last_links, places)]
    while bool((steps[-1] >= 0).any()):
        places = torch.where(steps[-1] < 0, places, take(previous, places))
        steps.append(take(last_links, places))
    return lattices, torch.stack(steps[::-1], 1)


@dataclass(frozen=True)
class LatticeNetworks(TensorTree):
    """Each word of a lattice's best path has a slot. An arc is one word in one slot.

    A slot's first arc is the best path's, so its posterior is that word's confidence.
    """

    lattices: Tensor  # [slots] sorted
    slots: Tensor  # [arcs] sorted
    words: Tensor  # [arcs] into the lattices' spellings
    posteriors: Tensor  # [arcs]; what a slot lacks of 1 belongs to the empty word

    @staticmethod
    def of(lattices: Lattices) -> "LatticeNetworks":
        """A link joins the nearer of the slots on either side of it, or the one with its word."""
        posteriors = lattices.link_margins(lattices.scores["score"], summed=True).exp_()
        steps = best_links(lattices, 1)[1].view(-1)
        pivot = take(steps, where_true(steps >= 0))
        pivot = take(pivot, where_true(take(lattices.words, pivot) >= 0))
        owners = take(lattices.owners, pivot)
        n_words = max(1, len(lattices.spellings))
        has_slots = torch.bincount(owners, minlength=len(lattices)) > 0
        links = where_true(
            (lattices.words >= 0) & (posteriors > 0) & take(has_slots, lattices.owners)
        )
        # The two slots of its lattice between which each link ends, [2, links].
        places = _places(lattices)
        marks = take(places, pivot).cummax(0).values
        own = take(lattices.owners, links)
        words = take(lattices.words, links)
        first = torch.searchsorted(owners, own)
        last = torch.searchsorted(owners, own, right=True) - 1
        later = torch.searchsorted(marks, take(places, links))
        sides = torch.stack([later - 1, later]).clamp_(first, last)
        is_other = take(lattices.words, pivot)[sides] != words
        distances = (marks[sides] - take(places, links)).abs_() + is_other  # the word comes first
        slots = sides.gather(0, distances.argmin(0, keepdim=True))[0]
        # Whatever the times say, the best path's own links keep their slots.
        slots[torch.searchsorted(links, pivot)] = torch.arange(len(pivot), device=pivot.device)
        cells, arcs = unique_inverse(slots * n_words + words)
        slots = cells // n_words
        words = cells % n_words
        sums = segment_sum(arcs, take(posteriors, links), len(cells))
        # Two words of one path can fall in one slot, so its total may pass 1.
        sums /= take(segment_sum(slots, sums, len(pivot)).clamp_(min=1), slots)
        is_best = words == take(take(lattices.words, pivot), slots)
        order = rank_within(slots, sums + is_best, descending=True)[0]  # the best path's first
        order = take(order, where_true(take(is_best | (sums >= _LEAST_POSTERIOR), order)))
        return LatticeNetworks(owners, take(slots, order), take(words, order), take(sums, order))

    def as_column(self, lattices: Lattices) -> pa.Array:
        """For each lattice its slots, each a list of words with their posteriors."""
        words = lattices.spellings.take(to_host(self.words))
        arcs = pa.StructArray.from_arrays(
            [words, to_host(self.posteriors).round(4)], ["word", "posterior"]
        )
        for owners, count in ((self.slots, len(self.lattices)), (self.lattices, len(lattices))):
            offsets = np.searchsorted(to_host(owners), np.arange(count + 1))
            arcs = pa.LargeListArray.from_arrays(offsets, arcs)
        return arcs


def _places(lattices: Lattices) -> Tensor:
    """[links]: its lattice's number times 2, plus how far through the lattice it ends, below 1.

    That goes by time, or else by the most words on a path before and after it.
    """
    counts = (lattices.words >= 0).double()
    before, after = (
        take(lattices.sweep(counts, backward=way), lattices.targets) for way in (False, True)
    )
    ends = take(take(lattices.times, lattices.ends), lattices.owners)
    by_time = take(lattices.times, lattices.targets) / ends
    shares = torch.where(by_time.isfinite(), by_time, before / (before + after))
    return shares.nan_to_num_(0).clamp_(0, 0.999) + 2 * lattices.owners
