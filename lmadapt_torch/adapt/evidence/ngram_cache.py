"""The n-gram counts of the evidence, by 64-bit hash."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.counters import KeyCounts
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import (
    TensorTree,
    from_host,
    hash_combine,
    segment_sum,
    take,
    unique_inverse,
    with_owners,
)
from lmadapt_torch.text import UNKNOWN, Corpus, histories, oov_to_unk

_WORD_MULTIPLIER = -0x6B2FB644ECCEEE15


def context_keys(history: Tensor, order: int) -> Tensor:
    """64-bit hashes [order, positions] of each length of context in history [depth, positions]."""
    keys = [history.new_ones(history.shape[1], dtype=torch.int64)]
    for words in history[: order - 1]:
        keys.append(hash_combine(keys[-1], words))
    return torch.stack(keys)


def with_words(keys: Tensor, words: Tensor) -> Tensor:
    return torch.add(keys, words, alpha=_WORD_MULTIPLIER)


def cache_weights(words: Tensor) -> Tensor:
    """1 for each token but <unk>, which stands for no one word that could recur."""
    return (words != UNKNOWN).float()


def class_words(classes: Tensor, words: Tensor) -> Tensor:
    """A negative stand-in for each word's class, from classes [vocabulary]; <unk> if it is new."""
    return -take(classes, oov_to_unk(words, len(classes)))


@dataclass(frozen=True)
class CacheSpec:
    """What an adapter needs to have counted in the evidence. One cache serves all adapters."""

    order: int = 0  # there is a cache only if some adapter asks for an order
    half_lives: tuple[float, ...] = ()  # in tokens; each adds a channel of decaying counts
    classes: Tensor | None = None  # [vocabulary] each word's class is counted as a unigram too

    def __or__(self, other: "CacheSpec") -> "CacheSpec":
        if self.classes is not None and other.classes is not None:
            raise LmadaptError("only one adapter of a model can have word classes in the cache.")
        more = (life for life in other.half_lives if life not in self.half_lives)
        classes = other.classes if self.classes is None else self.classes
        return CacheSpec(max(self.order, other.order), (*self.half_lives, *more), classes)


@dataclass(frozen=True)
class NgramCache(TensorTree):
    """Counts of n-grams and contexts by owner, such as a document, at several decay rates."""

    order: int
    rates: Tensor  # [channels] the first is 0
    classes: Tensor | None  # [vocabulary] if given, each word's class is counted as a unigram too
    ngrams: KeyCounts
    contexts: KeyCounts  # with one more channel: the distinct words that followed

    @staticmethod
    def empty(
        order: int, half_lives: Sequence[float], classes: Tensor | None, device: torch.device
    ) -> "NgramCache":
        rates = from_host([0.0, *(math.log(2) / life for life in half_lives)], device).float()
        keys = torch.zeros(0, dtype=torch.int64, device=device)
        ngrams = KeyCounts(keys, rates.new_zeros((len(rates), 0)))
        return NgramCache(
            order, rates, classes, ngrams, KeyCounts(keys, rates.new_zeros((len(rates) + 1, 0)))
        )

    @cached_property
    def context_rates(self) -> Tensor:
        return torch.cat([self.rates, self.rates[:1]])

    def keys(self, contexts: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        """What words [items] are counted under after contexts [order, items], and by how much.

        Both are [rows, items]: a row for each order, and then one for the classes, if there are
        any.
        """
        words = words.expand(self.order, -1)
        if self.classes is not None:
            words = torch.cat([words, class_words(self.classes, words[0]).unsqueeze(0)])
            contexts = torch.cat([contexts, contexts[:1]])
        return with_words(contexts, words), cache_weights(words)

    def words(self, owners: Tensor, n_words: int) -> Tensor:
        """True [words] for those that any of these owners has counted."""
        words = torch.arange(n_words, device=owners.device)
        keys = with_words(with_owners(torch.ones_like(owners), owners).unsqueeze(1), words)
        return self.ngrams.get(keys)[0].any(0)

    def with_notes(self, text: Corpus) -> "NgramCache":
        """An empty cache with each document of the text under its number as the owner."""
        contexts = with_owners(
            context_keys(histories(text.words, self.order), self.order), text.documents
        )
        keys, weights = self.keys(contexts, text.words)
        unique, ids = unique_inverse(keys.view(-1))
        counts = segment_sum(ids, weights.view(-1), len(unique))
        weights = weights[: self.order].view(1, -1)
        channels = len(self.rates)
        # The occurrences of an n-gram share one count of a distinct word between them.
        shares = weights / take(counts.clamp(min=1), ids[: weights.shape[1]])
        followers = KeyCounts.of(
            contexts.view(-1), torch.cat([weights.expand(channels, -1), shares])
        )
        return replace(
            self, ngrams=KeyCounts(unique, counts.repeat(channels, 1)), contexts=followers
        )
