"""Words that a search has scored by an estimate, and whose exact scores it has put off.

The adapters cost far more to call than a frame does. So they are called once in several frames,
for only the words of the hypotheses that have lasted until then.
"""

import torch
from torch import Tensor

from lmadapt_torch.search.scorer.features import FinishedWords
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.tensors import (
    concat_rows,
    segment_sum,
    select_rows,
    take,
    unique_inverse,
    where_true,
)

NO_WORD = -1


class PendingWords:
    """A tree of words. A hypothesis holds the number of its last one, or `NO_WORD`."""

    def __init__(self) -> None:
        self._words: list[FinishedWords] = []
        self._parents: list[Tensor] = []
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def append(self, words: FinishedWords, lasts: Tensor) -> None:
        """Adds the words to their rows of lasts [hypotheses], in place."""
        numbers = torch.arange(self._size, self._size + len(words.rows), device=lasts.device)
        self.extend(words, take(lasts, words.rows))
        lasts.scatter_(0, words.rows, numbers)

    def extend(self, words: FinishedWords, parents: Tensor) -> None:
        """Gives the words the next numbers. Each follows its parent [words]."""
        self._words.append(words)
        self._parents.append(parents)
        self._size += len(parents)

    def corrections(self, scorer: Scorer, lasts: Tensor) -> Tensor:
        """[hypotheses]: what exact scores add, over all the pending words of each."""
        rows = where_true(lasts != NO_WORD)
        if not len(rows):
            return torch.zeros_like(lasts).float()
        parents = torch.cat(self._parents)
        numbers = take(lasts, rows)
        pairs = []
        while len(rows):
            pairs.append((rows, numbers))
            numbers = take(parents, numbers)
            going = where_true(numbers != NO_WORD)
            rows = take(rows, going)
            numbers = take(numbers, going)
        rows, numbers = map(torch.cat, zip(*pairs, strict=True))
        used, numbers = unique_inverse(numbers)
        corrections = scorer.corrections(select_rows(concat_rows(self._words), used))
        return segment_sum(rows, take(corrections, numbers), len(lasts))
