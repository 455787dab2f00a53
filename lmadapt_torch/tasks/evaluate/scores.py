"""The scores of a text, token by token."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.errors import escape_controls
from lmadapt_torch.tensors import segment_ids, segment_sum, take, to_host, where_true
from lmadapt_torch.text import END, SPECIAL_TOKENS, UNKNOWN, Corpus, Vocabulary


class SentenceScore(NamedTuple):
    doc: str
    words: list[str]
    log_probs: list[float]  # natural logs; the last is that of </s>, unless it was left out


class DocumentScore(NamedTuple):
    """The fields are as in an `Evaluation`. A document without tokens has NaN perplexities."""

    doc: str
    tokens: int
    oov: int
    perplexity: float
    perplexity_with_oov: float

    def __str__(self) -> str:
        return (
            f"{escape_controls(self.doc)}\t{self.tokens}\t{self.oov}\t{self.perplexity:.2f}\t"
            f"{self.perplexity_with_oov:.2f}"
        )


def row_sums(log_probs: Tensor, offsets: Tensor) -> Tensor:
    """The sums [rows] in float64 of log_probs [tokens], by offsets [rows + 1]."""
    return segment_sum(segment_ids(offsets), log_probs.double(), len(offsets) - 1)


@dataclass(frozen=True)
class WordScores:
    """Iterating gives a `SentenceScore` for each sentence, or for each line if that was asked."""

    log_probs: Tensor  # [tokens] natural logs
    _text: Corpus  # the scored tokens
    _rows: Tensor  # [rows + 1] the offsets of the sentences or lines
    _owners: Tensor  # [rows] the document of each
    _vocabulary: Vocabulary
    _n_known: int  # the model's words, which come first
    _names: pa.Array  # [documents]

    def by_sentence(self) -> Tensor:
        """The log probability of each sentence, in float64."""
        return row_sums(self.log_probs, self._rows)

    def by_document(self) -> list[DocumentScore]:
        text = self._text
        logs = self.log_probs.double()
        known = text.oov_to_unk(self._n_known).words != UNKNOWN
        values = torch.stack(
            [torch.ones_like(logs), known.double(), logs.masked_fill(~known, 0), logs]
        )
        sums = segment_sum(text.documents, values, text.n_documents)
        perplexities = (-sums[2:] / sums[:2].flip(0)).exp()
        columns = (sums[0].long(), (sums[0] - sums[1]).long(), *perplexities)
        return list(
            map(
                DocumentScore,
                self._names.to_pylist(),
                *(to_host(each).tolist() for each in columns),
            )
        )

    def without_ends(self) -> "WordScores":
        is_word = self._text.words != END
        kept = where_true(is_word)
        rows = torch.searchsorted(kept, self._rows)
        return replace(
            self, log_probs=take(self.log_probs, kept), _text=self._text.filter(is_word), _rows=rows
        )

    def __len__(self) -> int:
        return len(self._owners)

    def __iter__(self) -> Iterator[SentenceScore]:
        names = self._names.take(to_host(self._owners)).to_pylist()
        words = self._vocabulary.spell(self._text.words)
        scores = to_host(self.log_probs)
        for name, (start, end) in zip(names, pairwise(to_host(self._rows).tolist()), strict=True):
            last = end - (end > start and words[end - 1] == SPECIAL_TOKENS[END])
            yield SentenceScore(name, words[start:last], scores[start:end].tolist())
