"""Where in a typed text the entries of a lexicon fit."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.tensors import (
    expand_ranges,
    lengths_to_offsets,
    run_offsets,
    sort_keys,
    take,
    to_host,
    where_true,
)
from lmadapt_torch.text import Corpus
from lmadapt_torch.text.prefix_tree import NO_NODE, PrefixTree

# These stand in place of an entry.
TYPED = -1  # a character that passes through
FINISH = -2  # a sentence's end
_CHARACTER_BITS = 21  # as many as Unicode has


class ReadingTree(NamedTuple):
    """The readings of a lexicon, with the entries that end at each node."""

    tree: PrefixTree
    offsets: Tensor  # [nodes + 1] into the entries
    entries: Tensor

    @staticmethod
    def of(readings: Corpus) -> "ReadingTree":
        """Each document is an entry's characters."""
        roots = torch.zeros_like(readings.offsets[1:])
        tree, leaves = PrefixTree.build(readings, roots, 1, bits=_CHARACTER_BITS)
        nodes, entries = sort_keys(leaves)
        offsets = lengths_to_offsets(torch.bincount(nodes, minlength=len(tree)))
        return ReadingTree(tree, offsets, entries)


@dataclass(frozen=True)
class EntrySpans:
    """A sentence of n characters has n + 2 places: its last span is its end."""

    starts: Tensor  # [spans] places
    ends: Tensor  # [spans]
    entries: Tensor  # [spans]
    characters: Tensor  # [spans] where each begins among all the characters

    def at(self, spans: Tensor) -> "EntrySpans":
        return EntrySpans(
            *(take(part, spans) for part in (self.starts, self.ends, self.entries, self.characters))
        )


def place_offsets(typed: Corpus) -> Tensor:
    """Offsets [sentences + 1] into the places."""
    return lengths_to_offsets(typed.offsets.diff() + 2)


def find_spans(readings: ReadingTree, typed: Corpus) -> list[EntrySpans]:
    """The spans that end at each distance into a sentence, which is a document of characters.

    Only those are kept that lie on a path with the fewest characters passed through.
    """
    firsts = torch.arange(len(typed), device=typed.device)
    places = firsts + 2 * typed.documents
    limits = take(typed.offsets[1:], typed.documents)
    bounds = place_offsets(typed)
    lasts = bounds[1:] - 1
    parts = [
        (lasts - 1, lasts, torch.full_like(lasts, FINISH), typed.offsets[1:]),
        (places, places + 1, torch.full_like(places, TYPED), firsts),
    ]
    tree, offsets, entries = readings
    nodes = torch.ones_like(firsts)  # the root
    for depth in range(len(tree.level_ends) - 1):
        going = where_true((nodes != NO_NODE) & (firsts + depth < take(limits, firsts)))
        firsts = take(firsts, going)
        nodes = tree.children(take(nodes, going), take(typed.words, firsts + depth).long())
        sizes = (take(offsets, nodes + 1) - take(offsets, nodes)) * (nodes != NO_NODE)
        found, owners = expand_ranges(take(offsets, nodes), sizes)
        starts = take(places, take(firsts, owners))
        parts.append((starts, starts + depth + 1, take(entries, found), take(firsts, owners)))
    spans = EntrySpans(*map(torch.cat, zip(*parts, strict=True)))
    sentences = torch.searchsorted(bounds, spans.ends, right=True) - 1
    distances, order = sort_keys(spans.ends - take(bounds, sentences))
    steps = [
        spans.at(part)
        for part in torch.split(order, to_host(run_offsets(distances).diff()).tolist())
    ]

    passed = torch.full((int(bounds[-1]),), len(typed), device=typed.device).index_fill_(
        0, bounds[:-1], 0
    )
    for step in steps:
        passed.scatter_reduce_(
            0, step.ends, take(passed, step.starts) + (step.entries == TYPED), "amin"
        )
    useful = torch.zeros_like(passed, dtype=torch.bool).index_fill_(0, lasts, True)
    kept = []
    for step in reversed(steps):
        tight = take(passed, step.starts) + (step.entries == TYPED) == take(passed, step.ends)
        kept.append(step.at(where_true(tight & take(useful, step.ends))))
        useful.index_fill_(0, kept[-1].starts, True)
    return [step for step in reversed(kept) if len(step.ends)]
