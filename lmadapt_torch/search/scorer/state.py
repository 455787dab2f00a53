"""A scorer's state: one int32 tensor [rows, columns], with a row for each hypothesis."""

from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.search.scorer.features import FinishedWords
from lmadapt_torch.tensors import Selection

# The first columns are those of the unfinished word. Two of them hold the bits of a float.
SPELLING = 0  # its log probability in the spelling model
LOOKAHEAD = 1  # the score that it has been given in advance
NODE = 2  # in the vocabulary's prefix tree
NOTE_NODE = 3  # in that of the document's notes
LETTERS = 4  # its state in the spelling model; `START` between words
GRAPH_NODE = 5  # in the context graph of the hotwords
DOCUMENT = 6  # whose evidence the row has
CONTEXT = 7  # and on: order - 1 ids of n-grams, and then the last words, nearest first


def floats(states: Tensor, column: int) -> Tensor:
    """A view [rows] of a column that holds floats."""
    return states.select(1, column).view(torch.float32)


class Step(NamedTuple):
    """What a label changes, in place, as its symbols are read."""

    states: Tensor  # [rows, columns]
    scores: Tensor  # [rows]
    finished: list[FinishedWords] | None  # if the words are wanted, which takes waits

    def select(self, mask: Tensor) -> Selection:
        return Selection(mask, compact=self.finished is not None)
