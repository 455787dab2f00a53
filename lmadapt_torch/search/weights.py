"""The weights of a search's features: the defaults, and the file that tuning writes."""

import math
from collections.abc import Mapping
from typing import Literal

from pydantic import Field, ValidationError, field_validator

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.weight_files import StoredWeights
from lmadapt_torch.search.scorer.features import NOTE_FEATURES, STATIC_FEATURES
from lmadapt_torch.search.scorer.units import Units

FORMAT_VERSION = 1

# Round figures near what tuning finds on dev speech, across models that do and do not suit it, and
# with notes that do and do not.
_WORDS = {"static": 0.55, "unigram": -0.15, "words": -0.8, "spelling": 0.5}
_WORDS_WITH_NOTES = {"gain": 0.35, "stress": 0.75, "recalled": 4.5}
_WORDS_WITH_NOTES |= {"terms": 3.0, "term_prior": 1.1, "term_static": 0.3, "term_letters": 1.3}
_WORDS_WITH_NOTES |= {"phrases": 1.2}
# Retrieved text is long enough to be a model in itself, and it may raise nearly every word.
_WORDS_WITH_ARCHIVE = {"static": 0.7, "unigram": -0.2, "words": -1.5, "gain": 0.7, "stress": 0.3}
_WORDS_WITH_FIRST_PASS = {"gain": 0.6, "stress": 0.1, "recalled": 2.5}
_TOKENS = {"static": 0.8, "unigram": -0.3, "words": 1.5, "unknown": 0.0}
_TOKENS_ADAPTED = {"gain": 0.8, "stress": 0.0}


class DecodingWeights(StoredWeights):
    """A word's score is the weighted sum of its features. The acoustic weight is 1."""

    COMMAND = "decode"
    format: Literal["lmadapt-decoding"] = "lmadapt-decoding"
    version: int = FORMAT_VERSION
    static: dict[str, float]  # by feature, for the background alone, and so for a first pass
    adapted: dict[str, float] = Field(default_factory=dict)  # by feature, with evidence

    @field_validator("static", "adapted")
    @classmethod
    def _known_features(cls, weights: dict[str, float]) -> dict[str, float]:
        if unknown := weights.keys() - {*(names := (*STATIC_FEATURES, *NOTE_FEATURES))}:
            raise ValueError(f"'{min(unknown)}' is not one of {', '.join(names)}")
        return weights


# A file, an earlier result's weights, or weights by feature for both passes.
WeightSource = FilePath | DecodingWeights | Mapping[str, float]


def default_weights(
    units: Units, n_words: int, *, has_notes: bool, has_archive: bool = False
) -> DecodingWeights:
    if units.kind != "words":
        return DecodingWeights(static=_TOKENS, adapted=_TOKENS | _TOKENS_ADAPTED)
    more = _WORDS_WITH_NOTES if has_notes else _WORDS_WITH_FIRST_PASS
    if has_archive:
        more = _WORDS_WITH_NOTES | _WORDS_WITH_ARCHIVE
    # The larger the vocabulary, the rarer is a word outside it.
    static = _WORDS | {
        "unknown": round(min(max(-3.5 - 2.5 * math.log(n_words / 30_000), -8), -2), 1)
    }
    return DecodingWeights(static=static, adapted=static | more)


def read_weights(source: WeightSource, encoding: str | None) -> DecodingWeights:
    if not isinstance(source, Mapping):
        return DecodingWeights.load(source, encoding)
    try:
        return DecodingWeights(static=dict(source), adapted=dict(source))
    except ValidationError as error:
        raise LmadaptError(f"the weights are not valid: {error.errors()[0]['msg']}.") from error
