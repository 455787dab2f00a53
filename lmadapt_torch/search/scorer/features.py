"""The features of a finished word, whose weighted sum is its score in a search."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import softplus

UNKNOWN_LOG_PROB = -16.0  # of any one word outside the vocabulary, as a unigram
_TYPICAL_UNIGRAM, TYPICAL_SPELLING = -7.0, -20.0  # so that these features are not word counts
_MAX_STRESS = 8.0

STATIC_FEATURES = ("static", "unigram", "words", "unknown", "spelling", "unk")
NOTE_FEATURES = ("gain", "stress", "recalled", "listed", "terms")


class Words(NamedTuple):
    """Words that some rows have just finished. Each field is [words, ...]."""

    rows: Tensor
    documents: Tensor
    context: Tensor  # `ScorerState.context` before the word
    ids: Tensor  # int32; <unk>, or past the vocabulary for a new word of the notes
    static: Tensor  # log probability, with `UNKNOWN_LOG_PROB` for the unigram of <unk>
    spelling: Tensor  # log probability under the spelling model
    note_log_probs: Tensor  # see `NoteLexicon`
    term_log_probs: Tensor


def static_features(words: Words, unigrams: Tensor, unknown: Tensor) -> dict[str, Tensor]:
    """`unknown` is true [words] for those that only their spelling can score."""
    return {
        "static": words.static,
        "unigram": unigrams - _TYPICAL_UNIGRAM,
        "words": torch.ones_like(unigrams),
        "unknown": unknown.float(),
        "spelling": (words.spelling - TYPICAL_SPELLING) * unknown,
    }


def note_features(words: Words, gain: Tensor, recalled: Tensor) -> dict[str, Tensor]:
    """`gain` is the adapted log probability less the static one."""
    term_odds = words.term_log_probs - words.static - gain
    return {
        "gain": gain,
        "stress": gain.clamp(0, _MAX_STRESS),
        "recalled": recalled.float(),
        "listed": softplus(term_odds),  # log((p + p_term) / p)
        "terms": term_odds.sigmoid(),  # p_term / (p + p_term)
    }
