"""Every word as the next one, at a few positions."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.ngram import NgramIndex
from lmadapt_torch.tensors import take
from lmadapt_torch.text import oov_to_unk


@dataclass(frozen=True)
class NextWords:
    """The positions of a text's queries at which whole distributions are wanted: one a row."""

    queries: Queries
    positions: Tensor  # [rows] non-decreasing
    index: NgramIndex
    cached_words: Tensor  # int64: those that the cache may have counted

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def contexts(self) -> Tensor:
        """The ids of the contexts, [order, rows]."""
        return take(self.queries.contexts, self.positions)

    @cached_property
    def followers(self) -> list[tuple[Tensor, Tensor, Tensor]]:
        """For each order from 2, the n-grams that follow the contexts: ids, rows and words."""
        return [self.index.followers(order, ids) for order, ids in enumerate(self.contexts[1:], 2)]

    @cached_property
    def cached(self) -> Queries:
        """The `cached_words` at each row."""
        return self.unmatched(self.cached_words.int())

    def add(self, probs: Tensor, row: int, values: Tensor) -> None:
        """To probs [rows, words], values [n-grams] for the `followers` of the order row + 1."""
        _, rows, words = self.followers[row - 1]
        probs.view(-1).scatter_add_(0, torch.add(words, rows, alpha=probs.shape[1]), values)

    def unmatched(self, words: Tensor) -> Queries:
        """These words at each row, with the ids of their unigrams alone."""
        positions = self.positions.repeat_interleave(len(words))
        words = words.repeat(len(self))
        unigrams = oov_to_unk(words, self.index.n_words).unsqueeze(0)
        return replace(self.queries, words=words, ngrams=unigrams, positions=positions)

    def every(self, rows: slice, n_words: int) -> Queries:
        """The first `n_words` words at each of these rows."""
        positions = self.positions[rows]
        words = torch.arange(n_words, dtype=torch.int32, device=positions.device)
        return self.queries.for_words(
            positions.repeat_interleave(n_words), words.repeat(len(positions)), self.index
        )
