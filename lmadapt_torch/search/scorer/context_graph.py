"""A context graph for hotwords: an Aho-Corasick automaton over the bytes of spoken forms.

A text earns an entry's bonus wherever the whole entry stands in it. On the way it is advanced a
part of that bonus, so that a beam keeps it, and it repays this if the match breaks off.
Punctuation counts as a space and letter case is ignored, so neither changes a text's total.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.adapt import Hotwords, NoteSet
from lmadapt_torch.notes.spoken_forms import plain
from lmadapt_torch.search.scorer.features import HOTWORD_FEATURES
from lmadapt_torch.search.scorer.units import NO_BYTE
from lmadapt_torch.tensors import from_host, sort_keys, take, to_host, where_true
from lmadapt_torch.text import Corpus
from lmadapt_torch.text.prefix_tree import NO_NODE, PrefixTree, spelled_bytes

SPACE_BYTE = ord(" ")
_UNSPACED_POWER = 2.0


@dataclass(frozen=True)
class ContextGraph:
    """It has a root for each state of evidence. Nodes are those of the tree."""

    tree: PrefixTree
    suffixes: Tensor  # [nodes, depth] itself, then each suffix that is a node, down to its root
    after_space: Tensor  # [nodes] true where the last byte is a space
    features: Tensor  # [features, nodes] of all the entries that end here
    bonuses: Tensor  # [nodes] their weighted sum
    advances: Tensor  # [nodes] the look-ahead for all the entries that have begun

    @staticmethod
    def of_notes(notes: NoteSet, weights: Mapping[str, float]) -> "ContextGraph | None":
        """Builds it with a root for each column of the notes. None if there is nothing to score."""
        if notes.hotwords is None or not any(map(weights.get, HOTWORD_FEATURES)):
            return None
        used = notes.hotwords.select(where_true(_weighted(notes.hotwords.features, weights) != 0))
        if (found := replace(notes, hotwords=used).utterance_hotwords()) is None:
            return None
        return ContextGraph.of(*found, notes.assigned.shape[1], weights)

    @staticmethod
    def of(
        hotwords: Hotwords, roots: Tensor, n_roots: int, weights: Mapping[str, float]
    ) -> "ContextGraph":
        """roots [entries] are the states of evidence that the entries belong to."""
        every_root = torch.arange(n_roots, device=roots.device)
        spaces = Corpus(torch.full_like(every_root, SPACE_BYTE).int(), pad(every_root + 1, (1, 0)))
        patterns = hotwords.patterns.concat(spaces)
        tree, leaves = PrefixTree.build(patterns, torch.cat([roots, every_root]), n_roots)
        leaves = leaves[: len(roots)]
        suffixes = _suffixes(tree)
        after_space = pad(tree.arcs[:-1] % 256 == SPACE_BYTE, (1 + n_roots, 0))

        # An entry that several notes have counts once.
        own = hotwords.features.new_zeros((len(HOTWORD_FEATURES), len(tree)))
        own.scatter_reduce_(1, leaves.expand(len(own), -1), hotwords.features, "amax")
        own[:, NO_NODE] = 0
        own_bonuses = _weighted(own, weights)
        lengths = hotwords.patterns.offsets.diff()
        advances = _advances(tree, after_space, leaves, lengths, take(own_bonuses, leaves))
        features = own[:, suffixes].sum(2)
        bonuses = _weighted(features, weights)
        return ContextGraph(
            tree, suffixes, after_space, features, bonuses, advances[suffixes].sum(1)
        )

    @cached_property
    def depths(self) -> Tensor:
        """The bytes [nodes] from the root."""
        ends = from_host(list(self.tree.level_ends), self.suffixes.device) + self.tree.n_roots
        return torch.searchsorted(ends, torch.arange(len(self.tree), device=ends.device))

    def start(self, roots: Tensor) -> Tensor:
        """The nodes [rows] at the start of a text, which is as after a space."""
        return self.tree.children(roots + 1, torch.full_like(roots, SPACE_BYTE))

    def step(self, nodes: Tensor, spellings: Tensor) -> tuple[Tensor, Tensor]:
        """Reads spellings [longest, rows]. Returns the new nodes [rows] and the scores [rows]."""
        scores = -take(self.advances, nodes)
        for symbols in spellings.unbind():
            nodes, arrived = self._read(nodes, symbols)
            scores += take(self.bonuses, arrived)
        return nodes, scores.add_(take(self.advances, nodes))

    def finish(self, nodes: Tensor) -> Tensor:
        """The scores [rows] of ending the text here."""
        arrived = self._read(nodes, torch.full_like(nodes, SPACE_BYTE))[1]
        return take(self.bonuses, arrived) - take(self.advances, nodes)

    def feature_sums(self, texts: pa.Array, roots: Tensor) -> dict[str, Tensor]:
        """Each feature [texts], over all the entries that stand in a text."""
        spelled = spelled_bytes(pc.replace_substring(plain(texts), "ı", "i"), roots.device)
        falling, order = sort_keys(-spelled.offsets.diff())
        starts = take(spelled.offsets, order)
        nodes = self.start(take(roots, order))
        sums = self.features.new_zeros((len(self.features), len(order)))
        lengths = -to_host(falling)
        sizes = np.searchsorted(-lengths, -np.arange(lengths.max(initial=0))).tolist()
        for position, size in enumerate(sizes):
            symbols = take(spelled.words, starts[:size] + position).long()
            nodes[:size], arrived = self._read(nodes[:size], symbols)
            sums[:, :size] += take(self.features, arrived)
        sums += take(self.features, self._read(nodes, torch.full_like(nodes, SPACE_BYTE))[1])
        return dict(zip(HOTWORD_FEATURES, take(sums, order.argsort()), strict=True))

    def _read(self, nodes: Tensor, symbols: Tensor) -> tuple[Tensor, Tensor]:
        """The node after each byte; and that again, or `NO_NODE` where the byte is passed over."""
        suffixes = self.suffixes.index_select(0, nodes)
        children = _children(self.tree, suffixes, symbols)
        roots = suffixes.where(suffixes <= self.tree.n_roots, NO_NODE)
        reached = children.maximum(roots).amax(1)  # a deeper node has a higher number
        stays = (symbols == NO_BYTE) | ((symbols == SPACE_BYTE) & take(self.after_space, nodes))
        return nodes.where(stays, reached), reached.masked_fill(stays, NO_NODE)


def _weighted(features: Tensor, weights: Mapping[str, float]) -> Tensor:
    pairs = zip(features, HOTWORD_FEATURES, strict=True)
    return torch.stack([values * weights.get(name, 0) for values, name in pairs]).sum(0)


def _children(tree: PrefixTree, nodes: Tensor, symbols: Tensor) -> Tensor:
    """The children of nodes [rows, depth], by symbols [rows]."""
    symbols = symbols[:, None].expand_as(nodes).flatten()
    return tree.children(nodes.flatten(), symbols).view_as(nodes)


def _suffixes(tree: PrefixTree) -> Tensor:
    """A node's suffixes are its root, and the children by its byte of its parent's suffixes."""
    first = 1 + tree.n_roots
    table = torch.arange(len(tree), device=tree.arcs.device)[:, None]
    for start, end in pairwise(tree.level_ends):
        arcs = tree.arcs[start:end]
        above = table.index_select(0, arcs >> 8)
        roots = above.where(above < first, NO_NODE).amax(1, keepdim=True)
        found = torch.cat([_children(tree, above, arcs % 256), roots], 1)
        found = found.sort(1, descending=True).values
        if bool(found[:, -1].any()):
            table = pad(table, (0, 1), value=NO_NODE)
        table[first + start : first + end] = found[:, : table.shape[1]]
    return table


def _advances(
    tree: PrefixTree, after_space: Tensor, leaves: Tensor, lengths: Tensor, bonuses: Tensor
) -> Tensor:
    """[nodes]: over the entries below each, the most of bonus * the share that is spelled."""
    parents = pad(tree.arcs[:-1] >> 8, (1 + tree.n_roots, 0))
    advances = bonuses.new_zeros(len(tree))
    # The spaces at the ends of a pattern are no part of what is spelled.
    n_spelled = lengths - 2 * take(after_space, leaves)
    done = lengths - take(after_space, leaves).long()
    # Without spaces a match may start at any character, and false starts would crowd the beam.
    powers = torch.where(take(after_space, leaves), 1.0, _UNSPACED_POWER)
    nodes = leaves
    while len(nodes):
        nodes = take(parents, nodes)
        done = done - 1
        going = where_true((done > 0) & (nodes != NO_NODE))
        columns = nodes, done, n_spelled, powers, bonuses
        nodes, done, n_spelled, powers, bonuses = (take(column, going) for column in columns)
        shares = (done / n_spelled) ** powers
        advances.scatter_reduce_(0, nodes, bonuses * shares, "amax")
    return advances
