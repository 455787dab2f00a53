"""The features of words and hotwords, whose weighted sum is a text's score.

Every search uses them, and so does rescoring.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.notes.terms import UNKNOWN_LOG_PROB, list_share

# These log probabilities centre their features, which would otherwise act as word counts.
TYPICAL_UNIGRAM = -7.0
TYPICAL_SPELLING = -20.0
MAX_STRESS = 8.0
MAX_TERM_LENGTH = 10
# A strength above 1 adds at most this share to the weights. More puts in words that nobody said.
_HEADROOM = 0.2
_PHRASES_PER_TERMS = 0.25  # for weights that were saved without one for phrases

STATIC_FEATURES = ("static", "unigram", "words", "unknown", "spelling", "unk")
TERM_FEATURES = ("terms", "term_prior", "term_static", "term_letters")
HOTWORD_FEATURES = ("hotwords", "phrases")
NOTE_FEATURES = ("gain", "stress", "recalled", *TERM_FEATURES, *HOTWORD_FEATURES)


class FinishedWords(NamedTuple):
    """Words that some rows have just finished. Each field is [words, ...]."""

    rows: Tensor
    documents: Tensor
    context: Tensor  # the state's columns from `CONTEXT` on, before the word
    ids: Tensor  # int32; <unk>, or past the vocabulary for a new word of the notes
    static: Tensor  # log probability, with `UNKNOWN_LOG_PROB` for the unigram of <unk>
    spelling: Tensor  # log probability under the spelling model
    note_log_probs: Tensor  # see `NoteLexicon`
    term_log_probs: Tensor
    term_lengths: Tensor  # in bytes

    @staticmethod
    def out_of_context(ids: Tensor, unigrams: Tensor, *of_notes: Tensor) -> "FinishedWords":
        """Returns words of no row or document, with no spelling score."""
        none = torch.zeros_like(ids)
        return FinishedWords(none, none, none, ids, unigrams, torch.zeros_like(unigrams), *of_notes)


def static_features(words: FinishedWords, unigrams: Tensor, unknown: Tensor) -> dict[str, Tensor]:
    """`unknown` is 1 [words] for those that only their spelling can score."""
    return {
        "static": words.static,
        "unigram": unigrams - TYPICAL_UNIGRAM,
        "words": torch.ones_like(unigrams),
        "unknown": unknown,
        "spelling": (words.spelling - TYPICAL_SPELLING) * unknown,
    }


def note_features(words: FinishedWords, gain: Tensor, recalled: Tensor) -> dict[str, Tensor]:
    """`gain` is the adapted log probability less the static one."""
    features = {"gain": gain, "stress": gain.clamp(0, MAX_STRESS), "recalled": recalled.float()}
    return features | term_features(words.term_log_probs, words.term_lengths, words.static, gain)


def term_features(
    term_log_probs: Tensor, lengths: Tensor, static: Tensor, gain: Tensor | float
) -> dict[str, Tensor]:
    """The features of listed terms, each [words], and 0 for a word that is on no list.

    The arguments are as in `FinishedWords`.
    """
    # p_term / (p + p_term): near 1 for a rare word of a list, and near 0 for a common one.
    listed = (term_log_probs - static - gain).sigmoid()
    return {
        "terms": listed,
        "term_prior": listed * (term_log_probs.clamp(min=UNKNOWN_LOG_PROB) - TYPICAL_UNIGRAM),
        "term_static": listed * (static - UNKNOWN_LOG_PROB),
        "term_letters": listed * lengths.clamp(max=MAX_TERM_LENGTH),
    }


def term_log_probs(n_listed: Tensor) -> Tensor:
    """The log probability of each word of lists that have so many."""
    return list_share(n_listed).log()


def strength_factor(strength: float) -> float:
    return strength if strength <= 1 else 1 + _HEADROOM * (1 - 1 / strength)


def at_strength(weights: Mapping[str, float], strength: float) -> dict[str, float]:
    """Scales the weights of the `NOTE_FEATURES`. Without its own, `phrases` follows `terms`."""
    weights = dict(weights)
    if weights.get("terms"):
        weights.setdefault("phrases", _PHRASES_PER_TERMS * weights["terms"])
    factor = strength_factor(strength)
    return {
        name: value * factor if name in NOTE_FEATURES else value for name, value in weights.items()
    }


def has_only_hotwords(weights: Mapping[str, float]) -> bool:
    return {name for name, weight in weights.items() if weight} <= {*HOTWORD_FEATURES}
