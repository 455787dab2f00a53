"""What is known of a transcript's language without a model: how frequent each word is."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.strings import join, to_nfc, to_numpy
from lmadapt_torch.search.word_frequencies import probabilities_by_length, word_probabilities
from lmadapt_torch.text.languages import SAMPLE_WORDS, UNKNOWN_LANGUAGE, written_language
from lmadapt_torch.text.words import HAN, Gap, Words

_UNLISTED = 1e-9  # the longest lists end at ten times this
_NUMERAL = 1e-4
_ANY_WORD = 1e-6
_SAMPLE_CHARACTERS = 20_000
_FEW_WORDS = 30
_LONGEST_CHINESE_WORD = 4  # characters


def language_of_notes(lines: pa.Array, usual: str) -> str:
    """The `usual` one, unless another fits clearly better."""
    step = 1 + (pc.sum(pc.utf8_length(lines)).as_py() or 0) // _SAMPLE_CHARACTERS
    return written_language(_sample("\n".join(lines[::step].to_pylist())), usual)


def spoken_language(text: str, usual: Callable[[], str]) -> str:
    """A few words say little, and lean to the `usual` language."""
    words = _sample(text)
    if len(words) < _FEW_WORDS:
        return written_language(words, usual())
    return written_language(words, unclear=UNKNOWN_LANGUAGE)


def _sample(text: str) -> pa.Array:
    words = Words.of(text[:_SAMPLE_CHARACTERS])
    spoken = words.vocabulary.take(words.ids[words.matching(r"^\D+$")])
    return spoken[:: 1 + len(spoken) // SAMPLE_WORDS]


@dataclass(frozen=True)
class Language:
    code: str

    @cached_property
    def frequencies(self) -> Mapping[str, float] | None:
        return word_probabilities(self.code)

    def log_probs(self, words: Words) -> NDArray[np.float64]:
        """The log probabilities [words].

        Without a list of frequencies, each word is as rare as it is long.
        """
        vocabulary = words.vocabulary
        if self.frequencies is None:
            return np.log(probabilities_by_length(vocabulary))[words.ids]
        probs = np.where(to_numpy(pc.utf8_is_digit(vocabulary)), _NUMERAL, self._listed(vocabulary))
        log_probs: NDArray[np.float64] = np.log(probs)[words.ids]
        is_han = to_numpy(pc.match_substring_regex(vocabulary, HAN))[words.ids]
        return self._within_words(words, is_han, log_probs) if is_han.any() else log_probs

    def log_prob(self, word: str) -> float:
        """Returns that of one word. Without a list of frequencies, any may be a real one."""
        if self.frequencies is None:
            return math.log(_ANY_WORD)
        key = to_nfc(word).casefold().replace("’", "'")
        return math.log(_NUMERAL if key.isdigit() else self.frequencies.get(key, self._floor))

    def has_word(self, word: str) -> bool:
        return word in (self.frequencies or ())

    @cached_property
    def _floor(self) -> float:
        """The probability of an unlisted word. A list that is short says little of those."""
        listed = self.frequencies or {}
        return max(_UNLISTED, float(next(reversed(listed.values()))) / 10)  # type: ignore[call-overload]

    def _listed(self, words: pa.Array) -> NDArray[np.float64]:
        listed = self.frequencies or {}
        floor = self._floor
        return np.array([listed.get(word, floor) for word in words.to_pylist()], np.float64)

    def _within_words(
        self, words: Words, is_han: NDArray[np.bool_], log_probs: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """A Chinese character has its share of the likeliest word that it may be part of."""
        characters = words.vocabulary.take(words.ids)
        goes_on = is_han & (words.gaps == Gap.JOINED)
        windows = characters
        is_whole = is_han
        for length in range(2, min(len(words), _LONGEST_CHINESE_WORD) + 1):
            windows = join([windows[:-1], characters[length - 1 :]], "")
            is_whole = is_whole[:-1] & goes_on[length - 1 :]
            distinct = windows.dictionary_encode()
            listed = self._listed(distinct.dictionary)[to_numpy(distinct.indices)]
            shares = np.where(is_whole & (listed > _UNLISTED), np.log(listed) / length, -np.inf)
            for place in range(length):
                own = log_probs[place : place + len(shares)]
                np.maximum(own, shares, out=own)
        return log_probs
