"""A background without a corpus: a language's word frequencies, from the `wordfreq` package."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from lmadapt_torch.adapt import AdaptiveModel, corpus_free_model, unigram_model
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.errors import import_extra
from lmadapt_torch.files.strings import lower_case, split_words, string_array, to_numpy
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.search.scorer.setup import SearchModel
from lmadapt_torch.tensors import from_host
from lmadapt_torch.text import END, UNKNOWN, Documents, Tokenizer, Vocabulary
from lmadapt_torch.text.languages import standard_code

_WORDS = 100_000
_UNKNOWN_SHARE = 0.01
_END_SHARE = 0.05
_ORDER = 3  # it has only unigrams, but the notes' cache goes by the order
# wordfreq has one list for Serbo-Croatian, which it keeps in the Latin alphabet.
_LIST_NAMES = {"no": "nb", "nn": "nb", "hr": "sh", "bs": "sh", "tl": "fil", "yue": "zh"}
# A rough form of Zipf's law of abbreviation: each letter makes a word four times as rare.
_ONE_LETTER_PROBABILITY = 0.03
_LETTER_FACTOR = 0.25
_RAREST = 1e-7


class WordFrequencies:
    """Keeps each language's model, once it has been built."""

    def __init__(self, device: torch.device) -> None:
        self.device = device
        self._models: dict[tuple[str, bool], SearchModel] = {}

    def search_model(self, language: str, of_words: bool) -> SearchModel | None:
        """A model of words, or else of characters. None if the language has no frequencies."""
        if (name := _list_name(language)) is None:
            return None
        if (name, of_words) not in self._models:
            background, vocabulary = frequency_model(name, of_words, self.device)
            self._models[name, of_words] = _search_model(background, vocabulary, of_words)
        return self._models[name, of_words]


@cache
def shared_frequencies(device: torch.device) -> WordFrequencies:
    """The word frequencies for calls that have no object of their own to keep them in."""
    return WordFrequencies(device)


def frequency_model(
    language: str, of_words: bool, device: torch.device
) -> tuple[BackoffModel, Vocabulary]:
    """Unigrams of lower-case words, or else of their characters. `language` is wordfreq's code."""
    listed = dict(islice(_wordfreq().get_frequency_dict(language).items(), _WORDS))
    tokens = string_array(listed)
    weights = np.array(list(listed.values()))
    if not of_words:
        tokens, offsets = Tokenizer("chars").split(tokens)
        weights = weights.repeat(np.diff(offsets))
    vocabulary, probs = _of_words_only(tokens, weights)
    return _unigrams(probs / probs.sum(), _UNKNOWN_SHARE, device), vocabulary


def estimated_model(
    notes: Sequence[Documents], of_words: bool, device: torch.device
) -> SearchModel:
    """A unigram model of the notes' own words, for a language without frequencies.

    Each word is as rare as it is long. A word that they never write in lower case is a name, and is
    left out. So the notes raise their names and terms, and leave the short function words much as
    they are.
    """
    text = pa.concat_arrays([each.lines for each in notes])
    if of_words:
        written = split_words(pc.replace_substring_regex(text, r"[^\pL\pM']+", " "))[0].unique()
        # One made-up word holds all the letters, so that names keep their accents.
        alphabet = "".join(sorted(set("".join(lower_case(written).to_pylist())) - {"'"}))
        plain = written.filter(pc.equal(written, lower_case(written)))
        words = pa.concat_arrays([plain, string_array([alphabet * 2])])
        vocabulary, probs = _of_words_only(words, probabilities_by_length(words))
    else:
        characters = Tokenizer("chars").split(lower_case(text))[0]
        vocabulary, probs = _of_words_only(characters, np.ones(len(characters)))
    probs /= max(1, probs.sum())
    background = _unigrams(probs, max(_UNKNOWN_SHARE, 1 - probs.sum()), device)
    return _search_model(background, vocabulary, of_words)


def probabilities_by_length(words: pa.Array) -> NDArray[np.float64]:
    lengths = to_numpy(pc.utf8_length(words))
    by_length: NDArray[np.float64] = _ONE_LETTER_PROBABILITY * _LETTER_FACTOR ** (lengths - 1.0)
    return by_length.clip(min=_RAREST)


def word_probabilities(language: str) -> Mapping[str, float] | None:
    """The probabilities of all the lower-case words that are listed.

    None if the language has no list.
    """
    name = _list_name(language)
    return None if name is None else _wordfreq().get_frequency_dict(name)


def _wordfreq() -> Any:
    return import_extra("wordfreq", "notes", "a background of word frequencies")


def _list_name(language: str) -> str | None:
    names = (_LIST_NAMES.get(code, code) for code in (language, standard_code(language)))
    return next((name for name in names if name in _wordfreq().available_languages()), None)


def _of_words_only(
    tokens: pa.Array, weights: NDArray[np.float64]
) -> tuple[Vocabulary, NDArray[np.float64]]:
    """The vocabulary of the tokens that are made of letters, and each one's weight by id."""
    kept = to_numpy(pc.match_substring_regex(tokens, r"^[\pL\pM]+('[\pL\pM]+)*$"))
    vocabulary, ids = Vocabulary.special_tokens().extend(tokens.filter(kept))
    return vocabulary, np.bincount(ids, weights[kept], len(vocabulary)).astype(np.float64)


def _unigrams(probs: NDArray[np.float64], unknown: float, device: torch.device) -> BackoffModel:
    probs = probs.copy()
    probs[UNKNOWN] = unknown
    probs[END] = _END_SHARE
    return BackoffModel.of_unigrams(from_host(probs / probs.sum(), device).log().float(), _ORDER)


def _search_model(background: BackoffModel, vocabulary: Vocabulary, of_words: bool) -> SearchModel:
    tokenizer = Tokenizer("whitespace" if of_words else "chars")
    return SearchModel(
        static=AdaptiveModel(background),
        has_adapters=False,
        adaptive=cache(lambda: corpus_free_model(background)),
        unigram=cache(lambda: unigram_model(background)),
        encoder=TextEncoder(tokenizer, vocabulary, background.device),
        lexicons={},
        units=WeakKeyDictionary(),
    )
