"""A lexical prefix tree over the symbols of words: their bytes, or their characters."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.files.strings import buffers_of
from lmadapt_torch.tensors import (
    KeyTable,
    TensorTree,
    from_host,
    rank_within,
    take,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text import Corpus

NO_NODE = 0  # where a spelling is once it has left the tree
MAX_WORD_BYTES = 96  # a longer word is left out, since building takes a step for each byte


@dataclass(frozen=True)
class PrefixTree(TensorTree):
    """Nodes are numbered breadth first: `NO_NODE`, the roots, and then one for each arc."""

    arcs: Tensor  # [arcs + 1] parent << bits | symbol, sorted, and then a sentinel
    n_roots: int
    level_ends: tuple[int, ...]  # into the arcs
    bits: int = 8  # of a symbol

    @staticmethod
    def build(
        spellings: Corpus, roots: Tensor, n_roots: int, bits: int = 8
    ) -> tuple["PrefixTree", Tensor]:
        """The tree, and each word's node [words]. A word is a document, under its root."""
        lengths = spellings.offsets.diff()
        leaves = torch.zeros_like(lengths)
        words = where_true((lengths > 0) & (lengths <= MAX_WORD_BYTES))
        nodes = take(roots, words) + 1
        places = take(spellings.offsets, words)
        levels: list[Tensor] = []
        ends = [0]
        while len(words):
            arcs, nodes = unique_inverse((nodes << bits).add_(take(spellings.words, places)))
            leaves.scatter_(0, words, nodes.add_(1 + n_roots + ends[-1]))
            levels.append(arcs)
            ends.append(ends[-1] + len(arcs))
            longer = where_true(take(lengths, words) > len(levels))
            words = take(words, longer)
            nodes = take(nodes, longer)
            places = take(places, longer) + 1
        sentinel = lengths.new_full((1,), 1 << 62)
        return PrefixTree(torch.cat([*levels, sentinel]), n_roots, tuple(ends), bits), leaves

    def __len__(self) -> int:
        return self.n_roots + len(self.arcs)

    @cached_property
    def hashed_arcs(self) -> KeyTable:
        """For kernels, in which each step of a bisection would wait for memory."""
        return KeyTable.build(self.arcs)

    def children(self, nodes: Tensor, symbols: Tensor) -> Tensor:
        """The node after each symbol, or `NO_NODE`."""
        keys = symbols.add(nodes, alpha=1 << self.bits)
        arcs = torch.searchsorted(self.arcs, keys)
        missing = take(self.arcs, arcs) != keys
        return arcs.add_(1 + self.n_roots).masked_fill_(missing, NO_NODE)

    def best_entries(self, leaves: Tensor, values: Tensor) -> Tensor:
        """[nodes]: of the entries that end at each, the one with the highest value; or -1."""
        order, ranks = rank_within(leaves, values, descending=True)
        best = take(order, where_true((ranks == 0) & (take(leaves, order) != NO_NODE)))
        return leaves.new_full((len(self),), -1).scatter_(0, take(leaves, best), best)

    def smear(self, leaves: Tensor, values: Tensor, arc_cost: float = 0) -> Tensor:
        """Look-ahead [nodes]: the best of the values [entries] below each, less the way there."""
        best = values.new_full((len(self),), -torch.inf).scatter_reduce_(0, leaves, values, "amax")
        first = 1 + self.n_roots
        for start, end in reversed(list(pairwise(self.level_ends))):
            below = best[first + start : first + end] - arc_cost
            best.scatter_reduce_(0, self.arcs[start:end] >> self.bits, below, "amax")
        best[NO_NODE : NO_NODE + 1] = -torch.inf
        return best


def spelled_bytes(words: pa.Array, device: torch.device) -> Corpus:
    """A document of bytes for each word."""
    data, offsets = buffers_of(words)
    return Corpus(from_host(data, device).int(), from_host(offsets, device))
