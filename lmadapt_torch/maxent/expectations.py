"""The likelihood of a text and every feature's expected count, in one pass over the n-grams.

The normaliser of a context and a topic is that of the context's suffix, plus a correction for each
n-gram seen after the context, plus one for each of those that ends in a word of the topic.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.maxent.features import Features
from lmadapt_torch.maxent.tokens import TrainingTokens
from lmadapt_torch.ngram.index import words_of
from lmadapt_torch.tensors import (
    CSR,
    KeyTable,
    TensorTree,
    batch_size,
    batches,
    expand_ranges,
    lengths_to_offsets,
    search_sorted,
    segment_sum,
    take,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text import START

_MAX_LOG_SCORE = 300.0  # keeps the trial steps of a line search finite
_PRECISION = 1e-12  # a normaliser is not trusted below this share of its suffixes'


@dataclass(frozen=True)
class _OrderTerms(TensorTree):
    """A pair is a context and a topic that the text has together."""

    contexts: Tensor  # [n-grams] numbered among the text's contexts
    suffixes: Tensor  # [n-grams] one order down
    pair_contexts: Tensor  # [pairs] non-decreasing
    parents: Tensor  # [pairs] one order down
    ends: Tensor  # [pairs] the tokens that have no longer context than this
    # In batches, each [3, terms] int32: a pair, an n-gram of its context, a feature of its topic.
    terms: tuple[Tensor, ...]


class _ActiveFeatures(NamedTuple):
    """Those of one order, or the topic words."""

    ids: Tensor  # [active] within that group of features
    places: Tensor  # [tokens] the one that each token has, among `ids`; or -1
    context_counts: Tensor  # [active]

    def counts(self) -> Tensor:
        return torch.bincount(self.places + 1, minlength=len(self.ids) + 1)[1:]


class _Scores(NamedTuple):
    """What the forward pass finds at one order."""

    ngrams: Tensor  # [n-grams] exp of the summed weights
    excess: Tensor  # [n-grams] over the suffix's score
    normalisers: Tensor  # [pairs] Z


@dataclass(frozen=True)
class FeatureBatch(TensorTree):
    """A text, with only its active features: those of the n-grams that follow its contexts."""

    ids: Tensor  # [active features] among all the features
    counts: Tensor  # [active features] in the text
    context_counts: Tensor  # [active features] the tokens with that feature's context, or its topic
    orders: tuple[_OrderTerms, ...]

    @staticmethod
    def of(features: Features, text: TrainingTokens) -> "FeatureBatch":
        index = features.index
        device = text.topics.device
        n_topics = features.topic_words.width
        orders: list[_OrderTerms] = []
        groups: list[_ActiveFeatures] = []
        tokens = torch.arange(len(text.topics), device=device)  # those with a context this long
        pairs = torch.zeros_like(tokens)  # each one's
        for row in range(index.order):
            going = where_true(take(text.contexts[row], tokens) >= 0)
            tokens = take(tokens, going)
            parents = take(pairs, going)
            if orders:
                orders[-1].ends.sub_(torch.bincount(parents, minlength=len(orders[-1].ends)))

            # The distinct pairs of a context and a topic.
            cells = take(text.contexts[row], tokens).long() * n_topics + take(text.topics, tokens)
            cells, pairs = unique_inverse(cells)
            seen, pair_contexts = unique_inverse(cells // n_topics)
            sizes = torch.bincount(pairs, minlength=len(cells))
            table = KeyTable.build(pair_contexts * n_topics + cells % n_topics)

            # The n-grams that follow those contexts.
            keys = index.keys(row + 1) if row else torch.arange(index.n_words, device=device)
            starts, ends = (search_sorted(keys, bound << 32) for bound in (seen, seen + 1))
            ids, ngram_contexts = expand_ranges(starts, ends - starts)
            if row:
                suffixes = torch.searchsorted(groups[-1].ids, index.suffixes_of(row + 1, ids))
            else:
                suffixes = torch.zeros_like(ids)
            order = _OrderTerms(
                contexts=ngram_contexts,
                suffixes=suffixes,
                pair_contexts=pair_contexts,
                parents=torch.empty_like(cells).scatter_(0, pairs, parents),
                ends=sizes.double(),
                terms=_terms(features, table, ngram_contexts, words_of(take(keys, ids))),
            )
            orders.append(order)

            # An n-gram's place among the active ones is its context's first place, plus its rank.
            shifts = lengths_to_offsets(ends - starts)[:-1] - starts
            own = take(text.ngrams[row], tokens)
            places = (take(take(shifts, pair_contexts), pairs) + own).masked_fill_(own < 0, -1)
            context_counts = take(segment_sum(pair_contexts, sizes, len(seen)), ngram_contexts)
            groups.append(_ActiveFeatures(ids, places, context_counts))
        groups.append(_topic_features(features.topic_words, text))
        firsts = accumulate(features.sizes[:-1], initial=0)
        return FeatureBatch(
            ids=torch.cat([group.ids + first for group, first in zip(groups, firsts, strict=True)]),
            counts=torch.cat([group.counts() for group in groups]).float(),
            context_counts=torch.cat([group.context_counts for group in groups]).float(),
            orders=tuple(orders),
        )

    def split(self, values: Tensor) -> list[Tensor]:
        """Values [active features] by order, and then the topic words'."""
        sizes = [len(order.contexts) for order in self.orders]
        return list(torch.split(values, [*sizes, len(values) - sum(sizes)]))

    def loss(self, weights: Tensor) -> float:
        """The negative log likelihood, for weights [active features]."""
        used = bounded(weights, len(self.orders)).double()
        return float(self._forward(weights)[0] - self.counts.double() @ used)

    def expectations(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The sum of the tokens' log normalisers, and its gradient: the expected counts."""
        total, passes, lifts = self._forward(weights)
        expected = torch.empty_like(weights)
        *by_order, by_topic_word = self.split(expected)
        topical = torch.zeros_like(lifts)
        from_pairs: Tensor | float = 0.0
        from_longer: Tensor | float = 0.0
        for row in reversed(range(len(self.orders))):
            order = self.orders[row]
            scores, excess, normalisers = passes.pop()
            masses = order.ends / normalisers + from_pairs  # the sum of 1 / Z over a pair's tokens
            inverse_normalisers = take(
                segment_sum(order.pair_contexts, masses, len(masses)), order.contexts
            )
            for pairs, ngrams, words in order.terms:
                term_masses = take(masses, pairs)
                topical.scatter_add_(0, words.long(), term_masses * take(excess, ngrams))
                inverse_normalisers.scatter_add_(
                    0, ngrams.long(), term_masses.mul_(take(lifts, words))
                )
            counts = scores.mul_(inverse_normalisers).add_(from_longer)
            by_order[row].copy_(counts)
            if row:  # the suffix's expected count included this n-gram, at the suffix's score
                below = passes[-1]
                from_pairs = segment_sum(order.parents, masses, len(below.normalisers))
                counts -= inverse_normalisers.mul_(take(below.ngrams, order.suffixes))
                from_longer = segment_sum(order.suffixes, counts, len(below.ngrams))
        by_topic_word.copy_(topical * (lifts + 1))
        return total, expected

    def _forward(self, weights: Tensor) -> tuple[Tensor, list[_Scores], Tensor]:
        """The sum of the log normalisers, each order's scores, and `Features.lifts`' values."""
        *by_order, topical = self.split(bounded(weights, len(self.orders)).double())
        lifts = topical.expm1()
        total = topical.new_zeros(())
        scores = topical.new_ones(1)
        normalisers = topical.new_zeros(1)
        floors = normalisers + 1e-200
        by_level: list[_Scores] = []
        for order, lambdas in zip(self.orders, by_order, strict=True):
            below = take(scores, order.suffixes)
            scores = lambdas.exp_().mul_(below)
            if by_level:
                excess = below.neg_().add_(scores)
            else:
                scores[START : START + 1] = (
                    0  # never predicted; a slice, as a rank may have no text
                )
                excess = scores.clone()
            sums = segment_sum(order.contexts, excess, len(order.ends))
            normalisers = take(normalisers, order.parents)
            floors = take(floors, order.parents).clamp_(min=normalisers * _PRECISION)
            normalisers += take(sums, order.pair_contexts)
            for pairs, ngrams, words in order.terms:
                terms = take(excess, ngrams).mul_(take(lifts, words))
                normalisers.scatter_add_(0, pairs.long(), terms)
            total = total + order.ends @ normalisers.clamp_(min=floors).log()
            by_level.append(_Scores(scores, excess, normalisers))
        return total, by_level, lifts


def bounded(weights: Tensor, order: int) -> Tensor:
    """The weights clipped from above, so that no score overflows."""
    return weights.clamp(max=_MAX_LOG_SCORE / order)


def _topic_features(topic_words: CSR, text: TrainingTokens) -> _ActiveFeatures:
    """Every topic word is active, whatever the text."""
    width = topic_words.width
    table = KeyTable.build(topic_words.rows * width + topic_words.columns)
    return _ActiveFeatures(
        ids=torch.arange(len(table), device=text.topics.device),
        places=table.find(text.ngrams[0].long() * width + text.topics),
        context_counts=take(torch.bincount(text.topics, minlength=width), topic_words.columns),
    )


def _terms(
    features: Features, pairs: KeyTable, contexts: Tensor, words: Tensor
) -> tuple[Tensor, ...]:
    """`_Order.terms`, for n-grams with these contexts and words [n-grams]."""
    topic_words = features.topic_words
    parts = []
    starts = take(topic_words.offsets, words)
    lengths = take(topic_words.offsets.diff(), words)
    for first, last in batches(lengths_to_offsets(lengths), batch_size(words.device, 1 << 20)):
        entries, ngrams = expand_ranges(starts[first:last], lengths[first:last])
        ngrams += first
        found = pairs.find(
            take(contexts, ngrams) * topic_words.width + take(topic_words.columns, entries)
        )
        terms = torch.stack([found, ngrams.int(), entries.int()])
        parts.append(take(terms, where_true(found >= 0)))
    return tuple(parts)
