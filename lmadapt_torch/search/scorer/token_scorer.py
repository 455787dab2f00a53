"""The scorers that need no lexicon: for a model of tokens, and for hotwords alone."""

from typing import Any

import torch
from torch import Tensor

from lmadapt_torch.ngram.index import ngram_keys
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.state import DOCUMENT, GRAPH_NODE, NODE, Step
from lmadapt_torch.search.scorer.units import BOUNDARY
from lmadapt_torch.tensors import find_sorted, take

# The values of a state's `NODE` in this scorer.
AT_START = 1
IN_WORD = 2
AFTER_WORD = 3


class TokenScorer(Scorer):
    """The space between two words is scored once the second begins, as none ends a sentence."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.cache = self._evidence.token_cache if self._evidence else None

    def _read(self, step: Step, labels: Tensor) -> None:
        nodes = step.states.select(1, NODE)
        for symbols in self.units.of(labels):
            nodes.masked_fill_((symbols == BOUNDARY) & (nodes != AT_START), AFTER_WORD)
            is_token = symbols >= 0
            if self.units.space is not None:
                spaces = torch.full_like(symbols, self.units.space)
                self._append(step, is_token & (nodes == AFTER_WORD), spaces)
            self._append(step, is_token, symbols)
            nodes.masked_fill_(is_token, IN_WORD)

    def _append(self, step: Step, mask: Tensor, tokens: Tensor) -> None:
        rows = step.select(mask)
        if rows.is_empty:
            return
        ids = rows.of(tokens).clamp(min=0).int()
        cached = torch.full_like(ids, -torch.inf, dtype=torch.float32)
        if self.cache is not None and len(self.cache[0]):
            keys, log_probs = self.cache
            entries = find_sorted(keys, ngram_keys(rows.of(step.states.select(1, DOCUMENT)), ids))
            cached = take(log_probs, entries.clamp(min=0)).where(entries >= 0, cached)
        self._emit_token(step, rows, ids, cached)


class HotwordScorer(Scorer):
    """A text that has no hotword scores 0, however it is written."""

    @property
    def is_estimated(self) -> bool:
        return False

    @property
    def has_letters(self) -> Tensor:
        """False [labels] for punctuation, digits and special labels."""
        return self.units.plain.has_letters

    def goes_on(self, after: Tensor, labels: Tensor) -> Tensor:
        """True [rows] where a hotword that began before the last label goes on with it."""
        if self.graph is None:
            return torch.zeros_like(labels, dtype=torch.bool)
        lengths = take(self.units.plain.lengths, labels)
        return take(self.graph.depths, after[:, GRAPH_NODE]) > lengths + 1  # and a space before it

    def _read(self, step: Step, labels: Tensor) -> None:
        """It scores no tokens."""

    def _end_sentence(self, step: Step) -> None:
        """Nor does it score the end."""
