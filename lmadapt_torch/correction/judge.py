"""From the evidence on each candidate to the odds that it mends errors.

A text with many sure errors has many doubtful ones too, and a term that was misheard in one way
will have been in others. So a second network also takes what the first said of all candidates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.correction.candidates import Candidates
from lmadapt_torch.correction.features import Features
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import (
    TensorTree,
    expand_ranges,
    from_host,
    segment_sum,
    take,
    unique_inverse,
    with_owners,
)
from lmadapt_torch.text.words import HAN

# Weights of version 1 may have these counts of the old words' repeats. They are told of none.
_REPEATS = (
    "old_in_text",
    *(f"old_with_{n}_{side}_in_text" for n in (1, 2) for side in ("before", "after")),
)

# The term's prior is added outside the network too. So it goes on falling for a list that is far
# longer than any that the network has seen.
PRIOR = "new_share"
PRIOR_WEIGHT = 0.5

_ANY_ERROR = 3  # nats; a name that the recogniser does not know often has several
_WRONG_CHARACTER = 2  # nats, for each
_OTHER_PINYIN = 50  # nats, for no letter in common

POOLED = ("first_odds", "error_rate", "term_support", "pair_odds", "old_elsewhere")
_SURE = 1.0  # log odds
# A short text says little, so every text is counted with these added.
_PRIOR_ERRORS = 1.5
_PRIOR_WORDS = 500


class Pools(NamedTuple):
    """The groups that the candidates fall in. Each field is [candidates]."""

    texts: Tensor
    n_words: Tensor  # of its text
    terms: Tensor
    olds: Tensor
    pairs: Tensor  # of old words and a term

    @staticmethod
    def of(olds: Tensor, terms: Tensor, texts: Tensor, n_words: Tensor) -> "Pools":
        """The pools by the hashes of the candidates' two sides. n_words [texts] are their sizes."""
        terms = unique_inverse(with_owners(terms, texts))[1]
        olds = unique_inverse(with_owners(olds, texts))[1]
        return Pools(
            texts=unique_inverse(texts)[1],
            n_words=take(n_words, texts),
            terms=terms,
            olds=olds,
            pairs=unique_inverse(olds * len(terms) + terms)[1],
        )

    @staticmethod
    def concatenate(parts: Sequence["Pools"]) -> "Pools":
        """No group has candidates of two parts."""
        sizes = from_host([len(each.texts) for each in parts], parts[0].texts.device)
        firsts = (sizes.cumsum(0) - sizes).repeat_interleave(sizes)
        joined = Pools(*map(torch.cat, zip(*parts, strict=True)))
        return Pools(*(each + firsts for each in joined))._replace(n_words=joined.n_words)

    def features(self, log_odds: Tensor) -> Tensor:
        """The pooled features, [candidates, `POOLED`]."""

        def total(groups: Tensor, values: Tensor) -> Tensor:
            return take(segment_sum(groups, values.float(), len(groups)), groups)

        probs = log_odds.sigmoid()
        n_sure = total(self.texts, log_odds > _SURE)
        of_pair = total(self.pairs, probs)
        columns = [
            log_odds,
            (1000 * (n_sure + _PRIOR_ERRORS) / (self.n_words + _PRIOR_WORDS)).log(),
            (total(self.terms, probs**2) - total(self.pairs, probs**2)).clamp(min=0).log1p(),
            total(self.pairs, log_odds) / total(self.pairs, torch.ones_like(probs)),
            (total(self.olds, probs) - of_pair).clamp(min=0).log1p(),
        ]
        return torch.stack(columns, 1)


@dataclass(frozen=True)
class Network(TensorTree):
    """Its one hidden layer gives the log odds that a change mends errors, and makes none."""

    features: tuple[str, ...]
    lowest: Tensor  # [features] inputs are kept to the range seen in fitting
    highest: Tensor  # [features]
    means: Tensor  # [features]
    deviations: Tensor  # [features]
    hidden_weight: Tensor  # [hidden, features]
    hidden_bias: Tensor  # [hidden]
    output_weight: Tensor  # [hidden]
    output_bias: Tensor  # []
    extra_weights: Tensor  # [2] for `Evidence.extras`, which pass by the hidden layer

    def log_odds(self, inputs: Tensor, extras: Tensor) -> Tensor:
        """The log odds [candidates].

        The inputs are [candidates, features], and the extras [candidates, 2].
        """
        return self.output(self.standardised(inputs), extras) + self.prior(inputs)

    def standardised(self, inputs: Tensor) -> Tensor:
        return (inputs.clamp(self.lowest, self.highest) - self.means) / self.deviations

    def output(self, standardised: Tensor, extras: Tensor) -> Tensor:
        hidden = torch.addmm(self.hidden_bias, standardised, self.hidden_weight.T).relu()
        return hidden @ self.output_weight + extras @ self.extra_weights + self.output_bias

    def prior(self, inputs: Tensor) -> Tensor:
        column = self.features.index(PRIOR)
        return PRIOR_WEIGHT * (inputs[:, column] - self.means[column])


class CandidateEvidence(NamedTuple):
    """Each tensor is [candidates]. `CorrectionWeights` explains the last two."""

    features: Features
    pools: Pools
    homophone_log_odds: Tensor
    doubt: Tensor
    model_gain: Tensor

    def inputs(self, names: Sequence[str]) -> Tensor:
        """The networks' inputs, [candidates, features]."""
        features = dict.fromkeys(_REPEATS, torch.zeros_like(self.doubt)) | self.features
        if unknown := set(names) - features.keys():
            raise LmadaptError(f"the weights are for a feature '{min(unknown)}', which is unknown.")
        return torch.stack([features[name] for name in names], 1)

    @property
    def extras(self) -> Tensor:
        """The recogniser's doubt and the model's gain, [candidates, 2]."""
        return torch.stack([self.doubt, self.model_gain], 1)


@dataclass(frozen=True)
class Judge:
    """The first network judges each candidate alone, and the second in the light of the others."""

    first: Network
    second: Network  # its features are those of the first, and then the `POOLED` ones
    prior: float = 1  # it multiplies the odds

    def log_odds(self, evidence: CandidateEvidence) -> Tensor:
        """The log odds [candidates] that a change is right."""
        inputs = with_pooled(self.first, evidence.inputs(self.first.features), evidence.pools)
        log_odds = self.second.log_odds(inputs, evidence.extras)
        chinese = evidence.homophone_log_odds
        by_channel = chinese + evidence.doubt * self.second.extra_weights[0]
        return torch.where(chinese.isnan(), log_odds, by_channel) + math.log(self.prior)


def with_pooled(first: Network, inputs: Tensor, pools: Pools) -> Tensor:
    """Turns the first network's inputs into the second's; both [candidates, features]."""
    log_odds = first.log_odds(inputs, inputs.new_zeros(len(inputs), 2))
    return torch.cat([inputs, pools.features(log_odds)], 1)


def homophone_log_odds(found: Candidates) -> Tensor:
    """The log odds [candidates]; NaN if the span is not Chinese.

    They are log p(term) p(span | term) / p(span).
    The networks have seen only English, where three words are seldom one name. And a Chinese
    recogniser errs in one simple way: it hears the syllables, and picks other characters for them.
    """
    text = found.text
    spans = found.spans
    sizes = spans.sizes.minimum(found.terms.sizes)
    old, owners = expand_ranges(spans.firsts, sizes)
    new = expand_ranges(found.terms.firsts, sizes)[0]
    differs = take(text.hashes, old) != take(found.lexicon.written.hashes, new)
    channel = _ANY_ERROR + _WRONG_CHARACTER * segment_sum(owners, differs.float(), len(found))
    channel += _OTHER_PINYIN * (1 - found.similarities[0])
    source = found.of_entries(found.lexicon.log_shares) - text.sums(text.log_probs, spans)
    return torch.where(take(text.matching(HAN), spans.firsts), source - channel, torch.nan)
