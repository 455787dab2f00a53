"""The features of hypotheses, their totals, and tuning their weights for the fewest errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.nbest import Hypotheses, minimum_risk
from lmadapt_torch.nbest.minimum_risk import FeatureValues, Fit
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.notes.terms import UNKNOWN_LOG_PROB
from lmadapt_torch.progress import progress
from lmadapt_torch.rescore.dynamic_weights import online_log_probs, stretch_log_probs, stretches
from lmadapt_torch.rescore.first_pass import ComponentScores, FirstPassLists
from lmadapt_torch.rescore.weights import RescoringSettings, RescoringWeights
from lmadapt_torch.search.scorer.features import TERM_FEATURES
from lmadapt_torch.tensors import from_host, take
from lmadapt_torch.text import UNKNOWN

_DEFAULTS = {"score": 1.0, "static": 0.4, "words": 0.5, "unknown": -1.0}
_TERM_DEFAULTS = {"terms": 4.0, "term_prior": 0.7, "term_letters": 0.4, "phrases": 0.8}

_SCALES = (0.25, 1.0, 4.0)  # of the default posterior scale


@dataclass(frozen=True)
class Rescorer:
    """Some lists under one model. Without adapters, there are only the static features."""

    first_pass: FirstPassLists
    lists: Hypotheses  # the first pass's, or those with more from its lattices
    texts: pa.Array | None = None  # [hypotheses] for the phrases of term lists
    _shares: dict[float, ComponentScores] = field(default_factory=dict)  # by posterior scale

    @property
    def model(self) -> AdaptiveModel:
        return self.first_pass.model

    @property
    def settings(self) -> RescoringSettings:
        return self.first_pass.settings

    @cached_property
    def _token_features(self) -> FeatureValues:
        background = self.model.background
        text = self.lists.text.oov_to_unk(self.model.n_words)
        return token_features(background, text.words, background.score(text))

    @cached_property
    def static_features(self) -> FeatureValues:
        lists = self.lists
        features = self._token_features.items()
        return lists.scores | {
            name: lists.relative(lists.sums(values)) for name, values in features
        }

    @cached_property
    def term_features(self) -> FeatureValues:
        """There are none unless some notes are a list."""
        if (terms := self.first_pass.terms) is None:
            return {}
        lists = self.lists
        utterances = take(lists.utterances, lists.text.documents)
        by_token = terms.word_features(utterances, lists.text.words, self._token_features["static"])
        sums = {name: lists.sums(values) for name, values in by_token.items()}
        assert self.texts is not None
        sums["phrases"] = terms.phrases(lists.utterances, self.texts)
        return {name: lists.relative(values) for name, values in sums.items()}

    def shares(self, scale: float) -> ComponentScores:
        if scale not in self._shares:
            self._shares[scale] = self.first_pass.scores(self.lists, scale)
        return self._shares[scale]

    def mixed_features(self, shares: ComponentScores, factors: Tensor) -> FeatureValues:
        """The features under the model's mixer, with factors [parts] on its weights."""
        lists = self.lists
        static = self.static_features
        unknown = lists.relative(lists.sums((~shares.predictable).float()))
        gain = self._gain(shares, shares.log_probs(factors))
        return static | {"gain": gain, "recalled": static["unknown"] - unknown} | self.term_features

    def _gain(self, shares: ComponentScores, log_probs: Tensor) -> Tensor:
        """What adapted log probabilities [tokens] add to the static ones, leaving <unk> out."""
        gains = (log_probs - self._token_features["static"]) * shares.predictable
        return self.lists.relative(self.lists.sums(gains))

    def factors(self, weights: RescoringWeights) -> Tensor:
        """The factor on each part's weight, [parts]."""
        if weights.mixer.keys() != self.model.adapters.keys():
            raise LmadaptError(
                f"the weights were tuned for the adapters {list(weights.mixer)}, and this model "
                f"has {list(self.model.adapters)}. Tune them again."
            )
        factors = [1.0, *(weights.mixer[name] for name in self.model.adapters)]
        return from_host(factors, self.model.device).float()

    def adapted_features(self, weights: RescoringWeights) -> FeatureValues:
        factors = self.factors(weights)
        lists = self.lists
        shares = self.shares(weights.posterior_scale)
        features = self.mixed_features(shares, factors)
        if self.settings.interpolation == "mixer":
            return features
        general, adapted, start = shares.two_models(factors)
        if self.settings.interpolation == "online":
            log_probs = online_log_probs(lists, general, adapted)
        else:
            rankings = total(features, weights.static), total(features, weights.adapted)
            log_probs = stretch_log_probs(general, adapted, start, stretches(lists, *rankings))
        return features | {"gain": self._gain(shares, log_probs)}

    def totals(self, weights: RescoringWeights) -> tuple[Tensor, Tensor]:
        """Static, and adapted if the model can; both [hypotheses]."""
        static = total(self.static_features, weights.static)
        if not self.model.adapters:
            return static, static
        return static, total(self.adapted_features(weights), weights.adapted)

    def default_term_weights(self) -> dict[str, float]:
        return dict(_TERM_DEFAULTS) if self.term_features else {}

    def default_weights(self) -> RescoringWeights:
        scale = self.first_pass.lists.score_scale()
        static = _DEFAULTS | {"score": scale}
        if not self.model.adapters:
            return RescoringWeights(static=static)
        adapted = static | {"gain": static["static"]} | self.default_term_weights()
        mixer = dict.fromkeys(self.model.adapters, 1.0)
        return RescoringWeights(static=static, adapted=adapted, mixer=mixer, posterior_scale=scale)


def token_features(background: BackoffModel, words: Tensor, log_probs: Tensor) -> FeatureValues:
    """The static features, each [tokens], of words of the vocabulary with these log probabilities.

    Models give <unk> anything from nothing to a large share, so it is set here.
    """
    unigrams = background.log_probs[0]
    unknown = words == UNKNOWN
    return {
        "static": log_probs + (UNKNOWN_LOG_PROB - unigrams[UNKNOWN]) * unknown,
        "unigram": take(unigrams, words).masked_fill_(unknown, UNKNOWN_LOG_PROB),
        "words": torch.ones_like(log_probs),
        "unknown": unknown.float(),
    }


def total(features: FeatureValues, weights: Mapping[str, float]) -> Tensor:
    """The weighted sum [hypotheses].

    Weights that were tuned with term lists also serve without any.
    """
    if missing := sorted(weights.keys() - features.keys() - {*TERM_FEATURES, "phrases"}):
        raise LmadaptError(f"the weights need the score '{missing[0]}', which these lists lack.")
    return sum(
        (features[name] * weight for name, weight in weights.items() if name in features),
        torch.zeros_like(features["score"]),
    )


def tune_weights(rescorer: Rescorer, errors: Tensor) -> RescoringWeights:
    """Fits the weights to errors [hypotheses].

    The static weights are tuned on their own, as a fair baseline.
    """
    lists = rescorer.lists
    default = rescorer.default_weights()
    adapters = rescorer.model.adapters
    static = minimum_risk(lists, errors, lambda _: rescorer.static_features, default.static).weights
    if not adapters:
        return RescoringWeights(static=static)
    start = static | {"gain": static["static"]} | rescorer.default_term_weights()

    def at(scale: float) -> tuple[Fit, float]:
        shares = rescorer.shares(scale)
        return minimum_risk(
            lists,
            errors,
            lambda factors: rescorer.mixed_features(shares, factors),
            start,
            len(adapters),
        ), scale

    fits = [at(default.posterior_scale * scale) for scale in progress(_SCALES, "tuning")]
    best, scale = min(fits, key=lambda fit: fit[0].loss)
    mixer = dict(zip(adapters, best.factors, strict=True))
    weights = RescoringWeights(
        static=static, adapted=best.weights, mixer=mixer, posterior_scale=scale
    )
    if rescorer.settings.interpolation == "mixer":
        return weights
    features = rescorer.adapted_features(weights)
    adapted = minimum_risk(lists, errors, lambda _: features, start).weights
    return weights.model_copy(update={"adapted": adapted})
