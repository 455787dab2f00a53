"""Tokenised text, as tensors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.tensors import (
    CSR,
    TensorTree,
    expand_ranges,
    lengths_to_offsets,
    run_offsets,
    segment_ids,
    take,
    where_true,
)
from lmadapt_torch.text.vocabulary import END, START, UNKNOWN

_OPENING_TOKENS = 12


class TagRole(IntEnum):
    """A token's class by its part-of-speech or entity tag. Topic features have a least role."""

    OTHER = 0
    CONTENT = 1
    ENTITY = 2
    UNTAGGED = 3
    INSIDE = 4  # an entity's later word


@dataclass(frozen=True)
class Corpus(TensorTree):
    """Word ids. Each sentence ends with </s>, and the <s> before it is left implied."""

    words: Tensor  # [tokens] int32
    offsets: Tensor  # [documents + 1] into words
    roles: Tensor | None = None  # [tokens] uint8, each a `TagRole`, if the text is tagged
    labels: Tensor | None = None  # [documents] each one's true topic or -1, if it is to be used

    @staticmethod
    def empty(device: torch.device) -> "Corpus":
        offsets = torch.zeros(1, dtype=torch.int64, device=device)
        return Corpus(offsets[:0].int(), offsets)

    def __len__(self) -> int:
        return len(self.words)

    @property
    def device(self) -> torch.device:
        return self.words.device

    @property
    def n_documents(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def sentence_offsets(self) -> Tensor:
        """Offsets [sentences + 1] into the tokens."""
        return torch.cat([self.offsets[:1], where_true(self.words == END) + 1])

    @cached_property
    def documents(self) -> Tensor:
        """The document of each token, [tokens]."""
        if self.n_documents == 1:
            return self.offsets.new_zeros(len(self))
        return segment_ids(self.offsets)

    @cached_property
    def positions(self) -> Tensor:
        """How many tokens of its document come before each token, [tokens]."""
        places = torch.arange(len(self), device=self.device)
        return places if self.n_documents == 1 else places - take(self.offsets, self.documents)

    def select(self, documents: Tensor) -> "Corpus":
        return self.spans(take(self.offsets, documents), take(self.offsets, documents + 1))

    def spans(self, starts: Tensor, ends: Tensor) -> "Corpus":
        """A corpus whose documents are these ranges of tokens."""
        return self.at(expand_ranges(starts, ends - starts)[0], lengths_to_offsets(ends - starts))

    def at(self, tokens: Tensor, offsets: Tensor) -> "Corpus":
        roles = None if self.roles is None else take(self.roles, tokens)
        return Corpus(take(self.words, tokens), offsets, roles)

    @staticmethod
    def stack(parts: Sequence["Corpus"]) -> "Corpus":
        """Concatenate the documents."""
        roles = None
        if any(part.roles is not None for part in parts):
            roles = torch.cat([part._all_roles() for part in parts])
        offsets = lengths_to_offsets(torch.cat([part.offsets.diff() for part in parts]))
        return Corpus(torch.cat([part.words for part in parts]), offsets, roles)

    def concat(self, other: "Corpus") -> "Corpus":
        return Corpus.stack([self, other])

    def followed_by(self, other: "Corpus", count: int) -> "Corpus":
        """The last `count` tokens of this text and then the other, as one document."""
        words = torch.cat([self.words, other.words])[-count:]
        roles = None
        if self.roles is not None or other.roles is not None:
            roles = torch.cat([self._all_roles(), other._all_roles()])[-count:]
        return Corpus(words, torch.arange(2, device=self.device) * len(words), roles)

    def between(self, first: int, last: int) -> "Corpus":
        """The documents from `first` up to, and without, `last`."""
        offsets = self.offsets[first : last + 1]
        part = slice(int(offsets[0]), int(offsets[-1]))
        roles = None if self.roles is None else self.roles[part]
        labels = None if self.labels is None else self.labels[first:last]
        return Corpus(self.words[part], offsets - offsets[0], roles, labels)

    def openings(self) -> "Corpus":
        """The first few words of each document, to show a user."""
        starts = self.offsets[:-1]
        return self.spans(starts, self.offsets[1:].minimum(starts + _OPENING_TOKENS))

    def as_shards(self) -> Shards["Corpus"]:
        return Shards.of(self, self.n_documents, self.device)

    def regrouped(self, groups: Tensor, n_groups: int) -> "Corpus":
        """The corpus with each group's documents joined as one; groups [documents] are sorted."""
        firsts = torch.searchsorted(groups, torch.arange(n_groups + 1, device=self.device))
        return Corpus(self.words, take(self.offsets, firsts), self.roles)

    def as_one_document(self) -> "Corpus":
        return replace(self, offsets=torch.cat([self.offsets[:1], self.offsets[-1:]]))

    def in_passages(self, size: int) -> "Corpus":
        """The same text, cut into passages of whole sentences and about `size` tokens."""
        starts = self.sentence_offsets[:-1]
        passages = take(self.documents, starts) * len(self) + take(self.positions, starts) // size
        return replace(self, offsets=take(self.sentence_offsets, run_offsets(passages)))

    def renumber(self, new_ids: Tensor) -> "Corpus":
        """The same text under another vocabulary, given new_ids [old words]."""
        return replace(self, words=take(new_ids.to(self.device, torch.int32), self.words))

    def oov_to_unk(self, n_words: int) -> "Corpus":
        """The same text with <unk> for every id from `n_words` up."""
        return replace(self, words=oov_to_unk(self.words, n_words))

    def word_counts(self, n_words: int) -> CSR:
        """The count of each word, [documents, words]."""
        return CSR.from_coo(self.documents, self.words, (self.n_documents, n_words))

    def filter(self, mask: Tensor) -> "Corpus":
        """The same documents, with only the tokens where mask [tokens] holds."""
        kept = where_true(mask)
        return self.at(kept, torch.searchsorted(kept, self.offsets))

    def _all_roles(self) -> Tensor:
        if self.roles is None:
            return torch.full_like(self.words, TagRole.UNTAGGED, dtype=torch.uint8)
        return self.roles


def oov_to_unk(words: Tensor, n_words: int) -> Tensor:
    return words.masked_fill(words >= n_words, UNKNOWN)


def previous_words(words: Tensor) -> Tensor:
    """The word before each of words [tokens]: <s> at the start of a sentence."""
    previous = torch.cat([words.new_full((1,), END), words])[:-1]
    return previous.masked_fill_(previous == END, START)


def histories(words: Tensor, depth: int) -> Tensor:
    """The words before each token, nearest first, [depth, tokens]; -1 beyond <s>."""
    history = words.new_full((depth, len(words)), -1)
    if depth:
        history[0] = previous_words(words)
        # -1 has all bits set, so an OR with it gives -1, and one with 0 changes nothing.
        beyond = (history[0] == START).to(words.dtype).neg_()
        for row in range(1, depth):
            torch.bitwise_or(history[row - 1, :-1], beyond[1:], out=history[row, 1:])
    return history
