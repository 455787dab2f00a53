"""The n-gram cache as each position sees it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.counters import KeyCounts, OccurrenceIndex, earlier_sums
from lmadapt_torch.adapt.evidence.ngram_cache import NgramCache, context_keys
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.tensors import sorted_unique, with_owners
from lmadapt_torch.text import Corpus


class CacheCounts(NamedTuple):
    ngrams: Tensor  # [channels, rows, queries] count(h w), in the rows of `NgramCache.keys`
    # [channels + 1, order, positions] count(h); and last, the number of distinct words after h
    contexts: Tensor


class CacheView(ABC):
    def counts(self, queries: Queries) -> CacheCounts:
        """Adapters that ask about the same queries share one answer."""
        last: tuple[Queries, CacheCounts] | None = vars(self).get("_last")
        if last is None or last[0] is not queries:
            last = vars(self)["_last"] = (queries, self._counts(queries))
        return last[1]

    @abstractmethod
    def words(self, n_words: int) -> Tensor:
        """True [words] for each that has a count at some position, and perhaps a few more."""

    @abstractmethod
    def _counts(self, queries: Queries) -> CacheCounts: ...


@dataclass(frozen=True)
class FixedCache(CacheView):
    """Each position sees the summed counts of some owners, which scoring does not change."""

    cache: NgramCache
    owners: tuple[Tensor, ...]  # each [positions]

    def words(self, n_words: int) -> Tensor:
        return self.cache.words(sorted_unique(torch.cat(self.owners)), n_words)

    def _counts(self, queries: Queries) -> CacheCounts:
        cache = self.cache
        ngrams = []
        totals = []
        contexts = context_keys(queries.history, cache.order)
        for owners in self.owners:
            keys = with_owners(contexts, owners)
            totals.append(cache.contexts.get(keys))
            ngrams.append(cache.ngrams.get(cache.keys(queries.broadcast(keys), queries.words)[0]))
        return CacheCounts(sum(ngrams[1:], ngrams[0]), sum(totals[1:], totals[0]))


@dataclass(frozen=True)
class RunningCache(CacheView):
    """Each token of the text sees the cache, and the earlier tokens of its document."""

    cache: NgramCache  # of what came before the text, all under owner 0
    text: Corpus
    history: Tensor  # [depth, tokens] as in the text's `Queries`

    def words(self, n_words: int) -> Tensor:
        earlier = self.cache.words(self.text.offsets[:1], n_words)
        return earlier.index_fill_(0, self.text.words.long(), True)

    def after(self) -> NgramCache:
        """The cache once the text, which is one document, has been read."""
        cache = self.cache
        keys, weights = self._keys
        size = len(self.text)
        ages = torch.arange(-size, 0, device=keys.device)
        decays = (cache.context_rates.view(-1, 1, 1) * ages).exp_()
        whole = decays[:, 0, 0]
        ngrams = cache.ngrams.add(keys.view(-1), (decays[:-1] * weights).flatten(1), whole[:-1])
        values = (decays * self._context_values).flatten(1)
        return replace(
            cache,
            ngrams=ngrams,
            contexts=cache.contexts.add(self._contexts.view(-1), values, whole),
        )

    def _counts(self, queries: Queries) -> CacheCounts:
        if queries.positions is None:
            return CacheCounts(self._of_text, self._totals)
        cache = self.cache
        keys, weights = self._keys
        documents = self.text.documents
        asked = cache.keys(queries.broadcast(self._contexts), queries.words)[0]
        counts = cache.ngrams.get(asked).mul_(queries.broadcast(self._decay[:-1]))
        rows = zip(
            with_owners(keys, documents),
            with_owners(asked, queries.broadcast(documents)),
            weights,
            counts.unbind(1),
            strict=True,
        )
        for in_text, in_queries, values, sums in rows:
            values = values.expand(len(cache.rates), -1)
            sums += OccurrenceIndex(in_text, cache.rates).before(
                in_queries, queries.positions, values
            )
        return CacheCounts(counts, self._totals)

    @cached_property
    def _contexts(self) -> Tensor:
        return context_keys(self.history, self.cache.order)

    @cached_property
    def _keys(self) -> tuple[Tensor, Tensor]:
        return self.cache.keys(self._contexts, self.text.words)

    @cached_property
    def _of_text(self) -> Tensor:
        return self._before(self.cache.ngrams, *self._keys, self.cache.rates)

    @cached_property
    def _context_values(self) -> Tensor:
        """What each token adds to its contexts' counts, [channels + 1, order, tokens]."""
        order = self.cache.order
        weights = self._keys[1][:order]
        is_first = weights * (self._of_text[0, :order] == 0)
        return torch.stack([*[weights] * len(self.cache.rates), is_first])

    @cached_property
    def _totals(self) -> Tensor:
        cache = self.cache
        return self._before(
            cache.contexts, self._contexts, self._context_values, cache.context_rates
        )

    @cached_property
    def _decay(self) -> Tensor:
        """The decay of the cache's counts at each token, [channels + 1, 1, tokens]."""
        return (self.cache.context_rates.view(-1, 1, 1) * self.text.positions).neg_().exp_()

    def _before(self, earlier: KeyCounts, keys: Tensor, values: Tensor, rates: Tensor) -> Tensor:
        """Each token's count of its own keys [rows, tokens], [channels, rows, tokens]."""
        apart = keys if self.text.n_documents == 1 else with_owners(keys, self.text.documents)
        sums = earlier_sums(apart, values, rates)
        return (
            sums.addcmul_(earlier.get(keys), self._decay[: len(rates)])
            if len(earlier.keys)
            else sums
        )
