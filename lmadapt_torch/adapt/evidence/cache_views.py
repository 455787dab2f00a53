"""Counts from the evidence: what its cache holds, plus the earlier tokens of a running text.

Every result has the cache's channels, [channels, queries or positions].
"""

from collections.abc import Callable

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.counters import KeyCounts, OccurrenceIndex
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.ngram_cache import (
    NgramCache,
    cache_weights,
    context_keys,
    with_owners,
    with_words,
)
from lmadapt_torch.adapt.queries import Queries


def cached_ngrams(evidence: Evidence, queries: Queries, contexts: Tensor) -> tuple[Tensor, Tensor]:
    """How often the words asked for followed contexts [positions], and how often any word did."""
    cache, text = _bag(evidence), evidence.running
    own, counts = _recall(evidence, queries, contexts, lambda words: words)
    totals = _settled(
        cache.contexts, cache.context_rates, with_owners(contexts, evidence.owners), evidence
    )
    for owners in evidence.more_owners:
        totals += cache.contexts.get(with_owners(contexts, owners))
    if text is not None and own is not None:
        weights = cache_weights(text.words)
        values = torch.cat([weights.expand(len(cache.rates), -1), (weights * (own[0] == 0))[None]])
        totals += OccurrenceIndex(with_owners(contexts, text.documents)).before_each(
            values, cache.context_rates
        )
    return counts, totals


def cached_words(evidence: Evidence, queries: Queries, alias: Callable[[Tensor], Tensor]) -> Tensor:
    """How often a word with the same alias as the one asked for occurred; never, for <unk>."""
    return _recall(evidence, queries, context_keys(queries.history, 1)[0], alias)[1]


def _recall(
    evidence: Evidence, queries: Queries, contexts: Tensor, alias: Callable[[Tensor], Tensor]
) -> tuple[Tensor | None, Tensor]:
    """The counts of a running text's own n-grams, and those of the n-grams asked for."""
    cache, text = _bag(evidence), evidence.running
    owned, asked = with_owners(contexts, evidence.owners), alias(queries.words)
    if text is None:
        counts = cache.ngrams.get(with_words(queries.broadcast(owned), asked))
        for owners in evidence.more_owners:
            counts += cache.ngrams.get(
                with_words(queries.broadcast(with_owners(contexts, owners)), asked)
            )
        return None, counts
    words, contexts = alias(text.words), with_owners(contexts, text.documents)
    timeline = OccurrenceIndex(with_words(contexts, words))
    values = cache_weights(words).expand(len(cache.rates), -1)
    own = timeline.before_each(values, cache.rates)
    own += _settled(cache.ngrams, cache.rates, with_words(owned, words), evidence)
    if queries.positions is None:
        return own, own
    counts = timeline.before(
        with_words(queries.broadcast(contexts), asked), queries.positions, values, cache.rates
    )
    settled = cache.ngrams.get(with_words(queries.broadcast(owned), asked))
    return own, counts + settled * queries.broadcast(
        (-cache.rates[:, None] * text.positions).exp_()
    )


def _settled(tally: KeyCounts, rates: Tensor, keys: Tensor, evidence: Evidence) -> Tensor:
    """The cache's sums for keys [positions], faded by the running text since."""
    sums = tally.get(keys)
    if evidence.running is None or not len(tally.keys):
        return sums
    return sums * (-rates[:, None] * evidence.running.positions).exp_()


def _bag(evidence: Evidence) -> NgramCache:
    assert evidence.cache is not None
    return evidence.cache
