"""The features of hypotheses: their base scores, and counts of unigrams and bigrams."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.nbest import Hypotheses
from lmadapt_torch.ngram.index import ngram_keys
from lmadapt_torch.tensors import (
    CSR,
    KeyTable,
    TensorTree,
    find_sorted,
    segment_sum,
    take,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text import previous_words


@dataclass(frozen=True)
class FeatureSet(TensorTree):
    scores: tuple[str, ...]  # the first columns
    keys: Tensor  # [n-grams] sorted: 1 + the word before, or 0 for a unigram; and the word

    def __len__(self) -> int:
        return len(self.scores) + len(self.keys)

    def grown(self, lists: Hypotheses, min_count: int) -> "FeatureSet":
        """The features, with the n-grams that occur at least so often among these hypotheses."""
        keys, ranks = unique_inverse(_keys(lists)[0])
        frequent = take(keys, where_true(torch.bincount(ranks) >= min_count))
        return FeatureSet(self.scores, unique_inverse(torch.cat([self.keys, frequent]))[0])

    def carried(self, weights: Tensor, larger: "FeatureSet") -> Tensor:
        """Weights [features] as those of a set that has grown from this one."""
        size = len(self.scores)
        ngrams = segment_sum(find_sorted(larger.keys, self.keys), weights[size:], len(larger.keys))
        return torch.cat([weights[:size], ngrams])

    def matrix(self, lists: Hypotheses) -> CSR:
        """The count of each feature, [hypotheses, features]."""
        if missing := [name for name in self.scores if name not in lists.scores]:
            raise LmadaptError(
                f"the reranker needs the score '{missing[0]}', which these lists lack."
            )
        keys, rows = _keys(lists)
        columns = KeyTable.build(self.keys).find(keys)
        found = where_true(columns >= 0)
        every = torch.arange(len(lists), device=rows.device)
        size = len(self.scores)
        values = [*(lists.scores[name] for name in self.scores), torch.ones_like(found).float()]
        return CSR.from_coo(
            torch.cat([every.repeat(size), take(rows, found)]),
            torch.cat(
                [
                    torch.arange(size, device=rows.device).repeat_interleave(len(lists)),
                    take(columns, found) + size,
                ]
            ),
            (len(lists), len(self)),
            torch.cat(values),
        )


def _keys(lists: Hypotheses) -> tuple[Tensor, Tensor]:
    """Each token's unigram and bigram, and their hypotheses; both [2 * tokens]."""
    words = lists.text.words
    before = torch.cat([torch.zeros_like(words), previous_words(words) + 1])
    return ngram_keys(before, words.repeat(2)), lists.text.documents.repeat(2)
