"""What an adapter is asked: the words of a text, or every word as the next; and its answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import torch
from torch import Tensor

from lmadapt_torch.ngram import BackoffModel, NgramIndex
from lmadapt_torch.tensors import TensorTree, take
from lmadapt_torch.text import Corpus, histories, oov_to_unk


@dataclass(frozen=True)
class Queries(TensorTree):
    """Words to score. A position is a context, and several words may be asked for at one.

    `history` and `words` may hold new words, whose ids lie past the vocabulary. The index's ids
    take them for <unk>.
    """

    history: Tensor  # [depth, positions] the words before, nearest first; -1 beyond <s>
    contexts: Tensor  # [order, positions] ids in the index, or -1
    words: Tensor  # [queries]
    ngrams: Tensor  # [order, queries] ids in the index, or -1
    positions: Tensor | None = None  # [queries] positions, non-decreasing; None for one query each

    @staticmethod
    def of_text(text: Corpus, index: NgramIndex, depth: int) -> "Queries":
        """Each token of the text, at its own position."""
        contexts, ngrams = index.match(oov_to_unk(text.words, index.n_words))
        return Queries(histories(text.words, depth), contexts, text.words, ngrams)

    def for_words(self, positions: Tensor, words: Tensor, index: NgramIndex) -> "Queries":
        """Other words [queries] at these positions."""
        ngrams = index.match_words(take(self.contexts, positions), oov_to_unk(words, index.n_words))
        return replace(self, words=words, ngrams=ngrams, positions=positions)

    def broadcast(self, values: Tensor) -> Tensor:
        """Values [..., positions] as [..., queries]."""
        return values if self.positions is None else take(values, self.positions)

    def backoffs(self, model: BackoffModel) -> Tensor:
        """`model.backoffs_at` the contexts. Adapters share it, so it must not be changed."""
        table, found = vars(self).get("_backoffs", (None, None))
        if found is None or table is not model.log_probs[0]:
            found = model.backoffs_at(self.contexts)
            vars(self)["_backoffs"] = (model.log_probs[0], found)
        return cast(Tensor, found)


@dataclass(frozen=True)
class Proposal:
    """Where a component is active, its probabilities sum to 1 over all words; elsewhere they are 0.

    `active` and `features` never depend on the words asked for, so any weights drawn from them
    give a mixture that sums to 1 too.
    """

    probs: Tensor  # [components, queries]
    active: Tensor  # [components, positions] 0.0 or 1.0
    features: Tensor  # [features, positions]
    # [queries] true for an out-of-vocabulary word that this adapter predicts as itself
    new_words: Tensor | None = None

    @staticmethod
    def of_counts(counts: Tensor, totals: Tensor, queries: Queries, features: Tensor) -> "Proposal":
        """Frequencies: counts [components, queries] over totals [components, positions]."""
        active = (totals > 1e-20).float()
        return Proposal(
            counts * queries.broadcast(active / totals.clamp(min=1e-20)), active, features
        )

    def without(self, queries: Tensor) -> "Proposal":
        """This proposal, with the probability 0 for the queries at these indices."""
        return replace(self, probs=self.probs.index_fill(1, queries, 0)) if len(queries) else self

    def at(self, tokens: Tensor) -> "Proposal":
        """Selects these tokens, of a proposal with one query at each position."""
        return Proposal(*(take(part, tokens) for part in (self.probs, self.active, self.features)))

    @staticmethod
    def stack(parts: Sequence["Proposal"], dim: int = 0) -> "Proposal":
        """Several adapters' proposals as one; or, with `dim` 1, several batches'."""
        return Proposal(
            torch.cat([part.probs for part in parts], dim),
            torch.cat([part.active for part in parts], dim),
            torch.cat([part.features for part in parts], dim),
        )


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
