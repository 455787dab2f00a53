"""Confusion networks of lattices, by the pivot method (Hakkani-Tür and Riccardi 2003)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.nbest.lattice_paths import best_links
from lmadapt_torch.nbest.lattices import Lattices
from lmadapt_torch.tensors import (
    TensorTree,
    rank_within,
    segment_sum,
    take,
    to_host,
    unique_inverse,
    where_true,
)

_LEAST_POSTERIOR = 1e-3  # of a rival that is listed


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
