"""The n-gram cache as each position sees it. Results are [channels, queries or positions]."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.counters import KeyCounts, OccurrenceIndex
from lmadapt_torch.adapt.evidence.ngram_cache import (
    NgramCache,
    cache_weights,
    context_keys,
    with_words,
)
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.tensors import with_owners
from lmadapt_torch.text import Corpus

Alias = Callable[[Tensor], Tensor]  # from word ids to the ids that they are counted under


class CacheView(ABC):
    @abstractmethod
    def ngram_counts(self, queries: Queries, contexts: Tensor) -> tuple[Tensor, Tensor]:
        """count(h w) for each query, and count(h) for each of the context keys [positions].

        count(h) has one more channel: the number of distinct words after h.
        """

    @abstractmethod
    def unigram_counts(self, queries: Queries, alias: Alias) -> Tensor:
        """The count of each query's alias; 0 where that is <unk>."""


@dataclass(frozen=True)
class FixedCache(CacheView):
    """Each position sees the summed counts of some owners, which scoring does not change."""

    cache: NgramCache
    owners: tuple[Tensor, ...]  # each [positions]

    def ngram_counts(self, queries: Queries, contexts: Tensor) -> tuple[Tensor, Tensor]:
        totals = [self.cache.contexts.get(with_owners(contexts, each)) for each in self.owners]
        return self._counts(queries, contexts, queries.words), sum(totals[1:], totals[0])

    def unigram_counts(self, queries: Queries, alias: Alias) -> Tensor:
        return self._counts(queries, context_keys(queries.history, 1)[0], alias(queries.words))

    def _counts(self, queries: Queries, contexts: Tensor, words: Tensor) -> Tensor:
        keys = (queries.broadcast(with_owners(contexts, each)) for each in self.owners)
        counts = [self.cache.ngrams.get(with_words(each, words)) for each in keys]
        return sum(counts[1:], counts[0])


@dataclass(frozen=True)
class RunningCache(CacheView):
    """Each token of the text sees the cache, and the earlier tokens of its document."""

    cache: NgramCache  # of what came before the text, all under owner 0
    text: Corpus

    def ngram_counts(self, queries: Queries, contexts: Tensor) -> tuple[Tensor, Tensor]:
        cache, weights = self.cache, cache_weights(self.text.words)
        of_text, counts = self._counts(queries, contexts, lambda words: words)
        is_first = weights * (of_text[0] == 0)
        values = torch.cat([weights.expand(len(cache.rates), -1), is_first[None]])
        occurrences = OccurrenceIndex(with_owners(contexts, self.text.documents))
        totals = self._decayed(cache.contexts, cache.context_rates, contexts)
        return counts, totals.add_(occurrences.before_each(values, cache.context_rates))

    def unigram_counts(self, queries: Queries, alias: Alias) -> Tensor:
        return self._counts(queries, context_keys(queries.history, 1)[0], alias)[1]

    def _counts(self, queries: Queries, contexts: Tensor, alias: Alias) -> tuple[Tensor, Tensor]:
        """The counts of the text's n-grams, and those of the queried ones."""
        cache, text = self.cache, self.text
        words, in_document = alias(text.words), with_owners(contexts, text.documents)
        occurrences = OccurrenceIndex(with_words(in_document, words))
        values = cache_weights(words).expand(len(cache.rates), -1)
        of_text = occurrences.before_each(values, cache.rates)
        of_text += self._decayed(cache.ngrams, cache.rates, with_words(contexts, words))
        if queries.positions is None:
            return of_text, of_text
        asked = alias(queries.words)
        keys = with_words(queries.broadcast(in_document), asked)
        counts = occurrences.before(keys, queries.positions, values, cache.rates)
        earlier = cache.ngrams.get(with_words(queries.broadcast(contexts), asked))
        return of_text, counts + earlier * queries.broadcast(self._decay(cache.rates))

    def _decayed(self, counts: KeyCounts, rates: Tensor, keys: Tensor) -> Tensor:
        found = counts.get(keys)
        return found * self._decay(rates) if len(counts.keys) else found

    def _decay(self, rates: Tensor) -> Tensor:
        return (-rates[:, None] * self.text.positions).exp_()
