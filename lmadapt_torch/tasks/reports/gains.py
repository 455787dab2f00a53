"""What adaptation did for each token and each adapter's part in it, and how a page shows that."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptedProtocol, AdaptiveModel, Interpolation, map_interpolations
from lmadapt_torch.ngram import TINY
from lmadapt_torch.rescore import Rescorer, RescoringWeights
from lmadapt_torch.tasks.reports import pages
from lmadapt_torch.tensors import (
    expand_ranges,
    lengths_to_offsets,
    segment_sum,
    take,
    to_host,
    where_true,
)
from lmadapt_torch.text import END, UNKNOWN, Corpus, Vocabulary


@dataclass(frozen=True)
class Contribution:
    weight: float  # the mean share of the mixture
    perplexity_without: float  # with that share spread over the rest, and nothing tuned again


@dataclass(frozen=True)
class Gains:
    """All are natural logs but the weights."""

    text: Corpus
    known: Tensor  # [tokens] true for the words of the vocabulary, which alone are compared
    static: Tensor  # [tokens]
    adapted: Tensor  # [tokens]
    adapters: list[str]
    weights: Tensor  # [adapters, tokens] each one's share of the mixture
    without: Tensor  # [adapters, tokens] with that share spread over the rest

    @staticmethod
    def of_text(
        model: AdaptiveModel,
        text: Corpus,
        protocol: AdaptedProtocol | None,
        notes: Corpus | None,
        strength: float = 1,
    ) -> "Gains":
        """The gains on a text under a protocol, or with None, statically."""

        def terms(mixture: Interpolation) -> tuple[Tensor, Tensor, Tensor]:
            return _terms(mixture.part_probs(), mixture.part_shares())

        if protocol is None:
            return Gains._of(model, text, None)
        batches = map_interpolations(terms, model, text, protocol, notes, strength)
        adapted, weights, without = (torch.cat(parts, -1) for parts in zip(*batches, strict=True))
        return Gains._of(model, text, (adapted, weights, without))

    @staticmethod
    def of_choices(rescorer: Rescorer, weights: RescoringWeights, chosen: Tensor) -> "Gains":
        """The gains on the hypotheses chosen [utterances], joined in their documents."""
        model = rescorer.model
        lists = rescorer.lists
        lengths = take(lists.text.offsets.diff(), chosen)
        tokens = expand_ranges(take(lists.text.offsets, chosen), lengths)[0]
        text = lists.text.at(tokens, take(lengths_to_offsets(lengths), lists.documents))
        if not model.adapters:
            return Gains._of(model, text, None)
        shares = rescorer.shares(weights.posterior_scale)
        positions = take(shares.positions, tokens)
        factors = rescorer.factors(weights)[:, None]
        probs, parts = (take(each, positions) * factors for each in (shares.probs, shares.weights))
        return Gains._of(model, text, _terms(probs / parts.sum(0), parts / parts.sum(0)))

    @staticmethod
    def _of(
        model: AdaptiveModel, text: Corpus, terms: tuple[Tensor, Tensor, Tensor] | None
    ) -> "Gains":
        in_vocabulary = text.oov_to_unk(model.n_words)
        static = model.background.score(in_vocabulary)
        known = in_vocabulary.words != UNKNOWN
        if terms is None:
            none = static.new_zeros((0, len(text)))
            return Gains(
                text=text,
                known=known,
                static=static,
                adapted=static,
                adapters=[],
                weights=none,
                without=none,
            )
        adapted, weights, without = terms
        return Gains(
            text=text,
            known=known,
            static=static,
            adapted=adapted,
            adapters=list(model.adapters),
            weights=weights,
            without=without,
        )


def _terms(probs: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The terms to sum, from what the background and each adapter add, and their weights.

    Both are [parts, tokens].
    """
    others = (1 - torch.eye(len(weights), device=weights.device))[1:]
    without = (others @ probs) / (others @ weights).clamp(min=TINY)
    return probs.sum(0).clamp_(min=TINY).log_(), weights[1:], without.clamp_(min=TINY).log_()


def perplexity(log_probs: Tensor) -> float:
    """The perplexity of natural log probabilities [tokens]."""
    return float(log_probs.double().mean().neg().exp())


def contributions(gains: Gains) -> dict[str, Contribution]:
    known = where_true(gains.known)
    weights = take(gains.weights, known)
    without = take(gains.without, known)
    return {
        name: Contribution(float(weights[part].mean()), perplexity(without[part]))
        for part, name in enumerate(gains.adapters)
    }


class ShadedWord(NamedTuple):
    text: str
    bits: float | None  # None for an unknown word
    shade: int  # below 0 for a loss
    ends: bool


def by_adapter(gains: Gains) -> dict[str, Any]:
    known = where_true(gains.known)
    static, adapted = (perplexity(take(each, known)) for each in (gains.static, gains.adapted))
    return {"adapters": contributions(gains), "static": static, "adapted": adapted}


def perplexities(gains: Gains, shown: int) -> dict[str, list[Any]]:
    """The perplexities of the first documents; NaN for one without known words."""
    text = gains.text
    values = torch.stack([torch.ones_like(gains.static), gains.static, gains.adapted])
    known, *sums = segment_sum(
        text.documents, values.where(gains.known, 0).double(), text.n_documents
    )
    static, adapted = (to_host((-total / known).exp()[:shown]).tolist() for total in sums)
    return {"static_perplexity": static, "perplexity": adapted}


def shaded_words(gains: Gains, vocabulary: Vocabulary, tokens: Tensor) -> list[ShadedWord]:
    ids = take(gains.text.words, tokens)
    known = to_host(take(gains.known, tokens))
    bits = to_host(take(gains.adapted - gains.static, tokens)) / math.log(2)
    shades = np.digitize(np.abs(bits), pages.SHADES) * np.where(bits < 0, -1, 1) * known
    known_bits = np.where(known, bits.astype(object), np.full(len(bits), None))
    return list(
        map(
            ShadedWord,
            vocabulary.spell(ids),
            known_bits,
            shades.tolist(),
            to_host(ids == END).tolist(),
        )
    )


def as_rows(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
