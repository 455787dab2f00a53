"""Where in a typed text the entries of a lexicon fit."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.ngram.index import ngram_keys
from lmadapt_torch.tensors import (
    KeyTable,
    expand_ranges,
    lengths_to_offsets,
    run_offsets,
    sort_keys,
    take,
    to_host,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text import Corpus

# These stand in place of an entry.
TYPED = -1  # a character that passes through
FINISH = -2  # a sentence's end


@dataclass(frozen=True)
class Trie:
    """For each length, the beginnings of readings, and the entries that are just so long."""

    tables: tuple[KeyTable, ...]  # keyed by the beginning one shorter, and a character
    offsets: tuple[Tensor, ...]  # [beginnings + 1]
    entries: tuple[Tensor, ...]

    @staticmethod
    def of(readings: Corpus) -> "Trie":
        """Each document is an entry's characters."""
        lengths = readings.offsets.diff()
        levels: list[tuple[KeyTable, Tensor, Tensor]] = []
        entries = where_true(lengths > 0)
        nodes = torch.zeros_like(entries)
        while len(entries):
            characters = take(readings.words, take(readings.offsets, entries) + len(levels))
            keys, nodes = unique_inverse(ngram_keys(nodes, characters))
            whole = take(lengths, entries) == len(levels) + 1
            ending, order = sort_keys(nodes[whole])
            offsets = lengths_to_offsets(torch.bincount(ending, minlength=len(keys)))
            levels.append((KeyTable.build(keys), offsets, take(entries[whole], order)))
            entries = entries[~whole]
            nodes = nodes[~whole]
        return Trie(*zip(*levels, strict=True))


@dataclass(frozen=True)
class Spans:
    """A sentence of n characters has n + 2 places: its last span is its end."""

    starts: Tensor  # [spans] places
    ends: Tensor  # [spans]
    entries: Tensor  # [spans]
    characters: Tensor  # [spans] where each begins among all the characters

    def at(self, spans: Tensor) -> "Spans":
        return Spans(
            *(take(part, spans) for part in (self.starts, self.ends, self.entries, self.characters))
        )


def place_offsets(typed: Corpus) -> Tensor:
    """Offsets [sentences + 1] into the places."""
    return lengths_to_offsets(typed.offsets.diff() + 2)


def find_spans(trie: Trie, typed: Corpus) -> list[Spans]:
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
    nodes = torch.zeros_like(firsts)
    for depth, (table, offsets, entries) in enumerate(
        zip(trie.tables, trie.offsets, trie.entries, strict=True)
    ):
        going = where_true((nodes >= 0) & (firsts + depth < take(limits, firsts)))
        firsts = take(firsts, going)
        nodes = table.find(ngram_keys(take(nodes, going), take(typed.words, firsts + depth))).long()
        found, owners = expand_ranges(
            take(offsets, nodes.clamp(min=0)),
            take(offsets.diff(), nodes.clamp(min=0)) * (nodes >= 0),
        )
        starts = take(places, take(firsts, owners))
        parts.append((starts, starts + depth + 1, take(entries, found), take(firsts, owners)))
    spans = Spans(*map(torch.cat, zip(*parts, strict=True)))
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
