"""The scores of a text, token by token."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import pyarrow as pa
from torch import Tensor

from lmadapt_torch.tensors import segment_ids, segment_sum, take, to_host
from lmadapt_torch.text import Corpus, Vocabulary


class SentenceScore(NamedTuple):
    doc: str
    words: list[str]
    log_probs: list[float]  # natural logs; the last is that of </s>


@dataclass(frozen=True)
class WordScores:
    """Iterating gives a `SentenceScore` for each sentence."""

    log_probs: Tensor  # [tokens] natural logs
    _text: Corpus
    _vocabulary: Vocabulary
    _names: pa.Array  # [documents]

    def by_sentence(self) -> Tensor:
        """[sentences] float64"""
        return segment_sum(
            segment_ids(self._text.sentence_offsets), self.log_probs.double(), len(self)
        )

    def __len__(self) -> int:
        return len(self._text.sentence_offsets) - 1

    def __iter__(self) -> Iterator[SentenceScore]:
        offsets = self._text.sentence_offsets
        names = self._names.take(to_host(take(self._text.documents, offsets[:-1]))).to_pylist()
        words, scores = self._vocabulary.spell(self._text.words), to_host(self.log_probs)
        for name, (start, end) in zip(names, pairwise(to_host(offsets).tolist()), strict=True):
            yield SentenceScore(name, words[start : end - 1], scores[start:end].tolist())
