"""Names of several words, each of which is one feature of a document (Liu and Liu)."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.distributed import Shards
from lmadapt_torch.tensors import (
    TensorTree,
    find_sorted,
    hash_combine,
    take,
    unique_inverse,
    where_true,
    with_owners,
)
from lmadapt_torch.text import SPECIAL_TOKENS, Corpus, TagRole

_LONGEST = 8  # tokens


@dataclass(frozen=True)
class Names(TensorTree):
    """They are learned from tags, and then found by their words, so untagged text has them too."""

    text: Corpus  # a document for each, in the order of their hashes
    n_words: int  # the first one's number as a feature

    @staticmethod
    def of(corpus: Shards[Corpus], n_words: int, min_documents: int) -> "Names | None":
        """Returns the names that are tagged in at least so many documents."""
        spans = Corpus.stack(corpus.group.all_gather(Corpus.stack(list(map(_tagged, corpus)))))
        keys, ids = unique_inverse(_hashes(spans))
        numbers = torch.arange(len(ids), device=ids.device)
        examples = torch.zeros_like(keys).scatter_reduce_(0, ids, numbers, "amax")
        frequent = where_true(torch.bincount(ids, minlength=len(keys)) >= min_documents)
        return Names(spans.select(take(examples, frequent)), n_words) if len(frequent) else None

    def __len__(self) -> int:
        return self.text.n_documents

    def merged(self, text: Corpus, usable: Tensor) -> tuple[Tensor, Tensor]:
        """Each token's feature, and whether it counts; both [tokens]. A name stands at its first.

        All of a name's tokens must be usable [tokens], and a longer name wins.
        """
        features = text.words.clone()
        is_free = usable.clone()
        is_counted = usable.clone()
        hashes = torch.ones_like(text.words, dtype=torch.int64)
        matches = {}  # by length: the name [tokens] that starts at each token, or -1
        for length in range(1, self._longest + 1):
            hashes = hash_combine(hashes, text.words.roll(1 - length))
            matches[length] = find_sorted(self._keys, hashes)
        for length in range(self._longest, 1, -1):
            names = matches[length]
            starts = where_true(names >= 0)
            document_ends = take(text.offsets, take(text.documents, starts) + 1)
            starts = take(starts, where_true(starts + length <= document_ends))
            tokens = starts[:, None] + torch.arange(length, device=starts.device)
            tokens = tokens.index_select(0, where_true(is_free[tokens].all(1)))
            starts = tokens[:, 0].contiguous()
            is_free.index_fill_(0, tokens.view(-1), False)
            is_counted.index_fill_(0, tokens.view(-1), False).index_fill_(0, starts, True)
            features.scatter_(0, starts, (take(names, starts) + self.n_words).int())
        return features, is_counted

    @cached_property
    def _keys(self) -> Tensor:
        return _hashes(self.text)

    @cached_property
    def _longest(self) -> int:
        return int(self.text.offsets.diff().max())


def _tagged(text: Corpus) -> Corpus:
    """A document for each name of several tokens; once for each document that has it."""
    if text.roles is None:
        return Corpus.empty(text.device)
    is_word = text.words >= len(SPECIAL_TOKENS)
    is_inside = (text.roles[1:] == TagRole.INSIDE) & is_word[1:] & is_word[:-1]
    goes_on = pad(is_inside, (1, 1))  # [tokens + 1] whether a name runs over each gap
    starts = where_true(goes_on[1:] & ~goes_on[:-1])
    ends = where_true(goes_on[:-1] & ~goes_on[1:]) + 1
    short = where_true(ends - starts <= _LONGEST)
    starts = take(starts, short)
    plain = Corpus(text.words, text.offsets)
    spans = plain.spans(starts, take(ends, short))
    keys, ids = unique_inverse(with_owners(_hashes(spans), take(text.documents, starts)))
    examples = torch.zeros_like(keys).scatter_(0, ids, torch.arange(len(ids), device=ids.device))
    return spans.select(examples)


def _hashes(names: Corpus) -> Tensor:
    """A hash of each document."""
    starts = names.offsets[:-1]
    lengths = names.offsets.diff()
    hashes = torch.ones_like(starts)
    for place in range(_LONGEST if len(names) else 0):
        words = take(names.words, (starts + place).clamp_(max=len(names) - 1))
        hashes = torch.where(lengths > place, hash_combine(hashes, words), hashes)
    return hashes
