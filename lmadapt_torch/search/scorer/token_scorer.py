"""The scorers that need no lexicon: for a model of tokens, and for hotwords alone."""

import torch
from torch import Tensor

from lmadapt_torch.search.scorer.features import FinishedWords
from lmadapt_torch.search.scorer.scorer import Scorer, ScorerState
from lmadapt_torch.search.scorer.units import BOUNDARY
from lmadapt_torch.tensors import take, where_true

# The values of `ScorerState.nodes` in this scorer.
_AT_START = 1
_IN_WORD = 2
_AFTER_WORD = 3


class TokenScorer(Scorer):
    """The space between two words is scored once the second begins, as none ends a sentence."""

    def _step_words(self, state: ScorerState, labels: Tensor) -> tuple[Tensor, list[FinishedWords]]:
        scores = torch.zeros_like(state.spelling)
        finished = []
        for table in self._units.symbols:
            symbols = take(table, labels)
            state.nodes.masked_fill_(
                (symbols == BOUNDARY) & (state.nodes != _AT_START), _AFTER_WORD
            )
            if not len(rows := where_true(symbols >= 0)):
                continue
            spaced = take(rows, where_true(take(state.nodes, rows) == _AFTER_WORD))
            if self._units.space is not None and len(spaced):
                spaces = torch.full_like(spaced, self._units.space, dtype=torch.int32)
                finished.append(self._emit(state, spaced, spaces, scores))
            finished.append(self._emit(state, rows, take(symbols, rows).int(), scores))
            state.nodes.index_fill_(0, rows, _IN_WORD)
        return scores, finished


class HotwordScorer(Scorer):
    """A text that has no hotword scores 0, however it is written."""

    @property
    def is_estimated(self) -> bool:
        return False

    @property
    def has_letters(self) -> Tensor:
        """False [labels] for punctuation, digits and special labels."""
        return self._units.plain.has_letters

    def goes_on(self, after: ScorerState, labels: Tensor) -> Tensor:
        """True [rows] where a hotword that began before the last label goes on with it."""
        if self._graph is None:
            return torch.zeros_like(labels, dtype=torch.bool)
        lengths = take(self._units.plain.lengths, labels)
        return take(self._graph.depths, after.graph_nodes) > lengths + 1  # and a space before it

    def _step_words(self, state: ScorerState, labels: Tensor) -> tuple[Tensor, list[FinishedWords]]:
        return torch.zeros_like(state.spelling), []

    def _end_sentence(self, state: ScorerState) -> tuple[Tensor, list[FinishedWords]]:
        return torch.zeros_like(state.spelling), []
