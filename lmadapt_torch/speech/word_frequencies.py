"""A background without a corpus: a language's word frequencies, from the `wordfreq` package."""

from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from lmadapt_torch.errors import LmadaptError, import_extra
from lmadapt_torch.files.strings import lower_case, split_words, string_array, to_numpy
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.tensors import from_host
from lmadapt_torch.text import END, UNKNOWN, Tokenizer, Vocabulary

_WORDS, _UNKNOWN_SHARE, _END_SHARE = 100_000, 0.01, 0.05
_ORDER = 3  # it has only unigrams, but the notes' cache goes by the order
_SAMPLE_WORDS, _SURELY_ENGLISH = 500, 0.8  # the second is a share of common English words


def frequency_model(
    language: str, of_words: bool, device: torch.device
) -> tuple[BackoffModel, Vocabulary]:
    """Of lower-case words, or else of their characters."""
    wordfreq = import_extra("wordfreq", "audio", "transcribing without --model")
    if language not in wordfreq.available_languages():
        raise LmadaptError(
            f"there are no word frequencies for the language '{language}'. Give a --model of "
            f"your own."
        )
    listed = dict(islice(wordfreq.get_frequency_dict(language).items(), _WORDS))
    tokens, weights = string_array(listed), np.array(list(listed.values()))
    if not of_words:
        tokens, offsets = Tokenizer("chars").split(tokens)
        weights = weights.repeat(np.diff(offsets))
    kept = to_numpy(pc.match_substring_regex(tokens, r"^[\pL\pM]+('[\pL\pM]+)*$"))
    vocabulary, ids = Vocabulary.special_tokens().extend(tokens.filter(kept))
    probs = np.bincount(ids, weights[kept] / weights[kept].sum())
    probs[UNKNOWN], probs[END] = _UNKNOWN_SHARE, _END_SHARE
    unigrams = from_host(probs / probs.sum(), device).log().float()
    return BackoffModel.of_unigrams(unigrams, _ORDER), vocabulary


def written_language(texts: pa.Array) -> str:
    """The language whose common words best cover these texts."""
    wordfreq = import_extra("wordfreq", "audio", "transcribing without --model")
    words = split_words(lower_case(texts))[0][:_SAMPLE_WORDS]
    if pc.match_substring_regex(words, r"\p{Hiragana}|\p{Han}").true_count > len(words) / 2:
        return "ja" if pc.match_substring_regex(words, r"\p{Hiragana}").true_count else "zh"

    def covered(language: str) -> int:
        return int(
            pc.is_in(
                words, string_array(islice(wordfreq.iter_wordlist(language, "small"), 5000))
            ).true_count
        )

    if covered("en") >= _SURELY_ENGLISH * len(words):
        return "en"
    return max(["en", *sorted(wordfreq.available_languages("small"))], key=covered)
