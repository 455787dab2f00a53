"""The scorer for a recogniser with a language model of its own: only its hotwords count."""

import torch
from torch import Tensor

from lmadapt_torch.search.scorer.features import Words
from lmadapt_torch.search.scorer.scorer import Scorer, ScorerState
from lmadapt_torch.tensors import take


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

    def _step_words(self, state: ScorerState, labels: Tensor) -> tuple[Tensor, list[Words]]:
        return torch.zeros_like(state.spelling), []

    def _end_sentence(self, state: ScorerState) -> tuple[Tensor, list[Words]]:
        return torch.zeros_like(state.spelling), []
