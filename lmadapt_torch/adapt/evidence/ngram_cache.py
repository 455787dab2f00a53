"""The n-gram counts of the evidence, by 64-bit hash."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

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
    keys = history.new_ones((order, history.shape[1]), dtype=torch.int64)
    for row in range(1, order):
        keys[row] = hash_combine(keys[row - 1], history[row - 1])
    return keys


def with_words(keys: Tensor, words: Tensor) -> Tensor:
    return keys + words.long() * _WORD_MULTIPLIER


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

    @property
    def context_rates(self) -> Tensor:
        return torch.cat([self.rates, self.rates[:1]])

    def add(self, text: Corpus, *, timed: bool, history: Tensor | None = None) -> "NgramCache":
        """With each document of the text added under its number as the owner.

        A `timed` text is one document that has just been read, so its counts decay with distance.
        `history` is that of its `Queries`, if it is not just its own sentences'.
        """
        history = histories(text.words, self.order) if history is None else history
        contexts = with_owners(context_keys(history, self.order), text.documents)
        ages = (len(text) - torch.arange(len(text), device=text.device)) * timed
        decay = (-self.rates[:, None] * ages).exp_()
        values = (decay * cache_weights(text.words)).repeat(1, self.order)
        keys, ids = unique_inverse(with_words(contexts, text.words).view(-1))
        ngrams = KeyCounts(keys, segment_sum(ids, values, len(keys)))
        # The occurrences of an n-gram that is new to the cache share one count between them.
        novelty = values[0] * take(
            (self.ngrams.get(keys)[0] == 0) / ngrams.sums[0].clamp(min=1), ids
        )
        followers = KeyCounts.of(contexts.view(-1), torch.cat([values, novelty[None]]))
        if self.classes is not None:
            class_ids = class_words(self.classes, text.words)
            by_class = KeyCounts.of(
                with_words(contexts[0], class_ids), decay * cache_weights(class_ids)
            )
            ngrams = ngrams.merge(by_class, torch.ones_like(self.rates))
        decays = (-self.context_rates * len(text) * timed).exp_()
        return replace(
            self,
            ngrams=self.ngrams.merge(ngrams, decays[:-1]),
            contexts=self.contexts.merge(followers, decays),
        )
