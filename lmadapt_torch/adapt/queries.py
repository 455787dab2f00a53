"""The queries that an adapter gets, and the proposal that it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
