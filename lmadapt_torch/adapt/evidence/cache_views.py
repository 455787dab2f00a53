"""Counts from the evidence: what its bag holds, plus the earlier tokens of a running text.

Every result has the bag's channels, [channels, queries or positions].
"""

from collections.abc import Callable

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.counters import Tally, Timeline
from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.ngram_cache import (
    NgramBag,
    cache_weights,
    context_keys,
    with_owners,
    with_words,
)
from lmadapt_torch.adapt.queries import Queries


def recall_ngrams(evidence: Evidence, queries: Queries, contexts: Tensor) -> tuple[Tensor, Tensor]:
    """How often the words asked for followed contexts [positions], and how often any word did."""
    bag, text = _bag(evidence), evidence.running
    own, counts = _recall(evidence, queries, contexts, lambda words: words)
    totals = _settled(
        bag.contexts, bag.context_rates, with_owners(contexts, evidence.owners), evidence
    )
    for owners in evidence.more_owners:
        totals += bag.contexts.get(with_owners(contexts, owners))
    if text is not None and own is not None:
        weights = cache_weights(text.words)
        values = torch.cat([weights.expand(len(bag.rates), -1), (weights * (own[0] == 0))[None]])
        totals += Timeline(with_owners(contexts, text.documents)).before_each(
            values, bag.context_rates
        )
    return counts, totals


def recall_words(evidence: Evidence, queries: Queries, alias: Callable[[Tensor], Tensor]) -> Tensor:
    """How often a word with the same alias as the one asked for occurred; never, for <unk>."""
    return _recall(evidence, queries, context_keys(queries.history, 1)[0], alias)[1]


def _recall(
    evidence: Evidence, queries: Queries, contexts: Tensor, alias: Callable[[Tensor], Tensor]
) -> tuple[Tensor | None, Tensor]:
    """The counts of a running text's own n-grams, and those of the n-grams asked for."""
    bag, text = _bag(evidence), evidence.running
    owned, asked = with_owners(contexts, evidence.owners), alias(queries.words)
    if text is None:
        counts = bag.ngrams.get(with_words(queries.spread(owned), asked))
        for owners in evidence.more_owners:
            counts += bag.ngrams.get(
                with_words(queries.spread(with_owners(contexts, owners)), asked)
            )
        return None, counts
    words, contexts = alias(text.words), with_owners(contexts, text.documents)
    timeline = Timeline(with_words(contexts, words))
    values = cache_weights(words).expand(len(bag.rates), -1)
    own = timeline.before_each(values, bag.rates)
    own += _settled(bag.ngrams, bag.rates, with_words(owned, words), evidence)
    if queries.places is None:
        return own, own
    counts = timeline.before(
        with_words(queries.spread(contexts), asked), queries.places, values, bag.rates
    )
    settled = bag.ngrams.get(with_words(queries.spread(owned), asked))
    return own, counts + settled * queries.spread((-bag.rates[:, None] * text.positions).exp_())


def _settled(tally: Tally, rates: Tensor, keys: Tensor, evidence: Evidence) -> Tensor:
    """The bag's sums for keys [positions], faded by the running text since."""
    sums = tally.get(keys)
    if evidence.running is None or not len(tally.keys):
        return sums
    return sums * (-rates[:, None] * evidence.running.positions).exp_()


def _bag(evidence: Evidence) -> NgramBag:
    assert evidence.bag is not None
    return evidence.bag
