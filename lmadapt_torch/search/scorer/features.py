"""The features of a finished word, whose weighted sum is its score in a search."""

from typing import NamedTuple

import torch
from torch import Tensor

UNKNOWN_LOG_PROB = -16.0  # of any one word outside the vocabulary, as a unigram
# These log probabilities centre their features, which would otherwise act as word counts.
_TYPICAL_UNIGRAM = -7.0
TYPICAL_SPELLING = -20.0
_MAX_STRESS = 8.0
_MAX_TERM_LENGTH = 10

STATIC_FEATURES = ("static", "unigram", "words", "unknown", "spelling", "unk")
NOTE_FEATURES = ("gain", "stress", "recalled", "terms", "term_prior", "term_static", "term_letters")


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
    term_lengths: Tensor  # in bytes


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
    # p_term / (p + p_term): near 1 for a rare word of a list, and near 0 for a common one.
    listed = (words.term_log_probs - words.static - gain).sigmoid()
    return {
        "gain": gain,
        "stress": gain.clamp(0, _MAX_STRESS),
        "recalled": recalled.float(),
        "terms": listed,
        "term_prior": listed
        * (words.term_log_probs.clamp(min=UNKNOWN_LOG_PROB) - _TYPICAL_UNIGRAM),
        "term_static": listed * (words.static - UNKNOWN_LOG_PROB),
        "term_letters": listed * words.term_lengths.clamp(max=_MAX_TERM_LENGTH),
    }
