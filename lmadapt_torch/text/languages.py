"""The codes of languages, and telling a language from its text."""

import re
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError, import_extra
from lmadapt_torch.files.strings import lower_case, split_words, string_array

UNKNOWN_LANGUAGE = "und"

SAMPLE_WORDS = 500
_COMMON_WORDS = 5000  # of each language
_SURELY = 0.6  # a share of common words that no other language would cover
_CLEARLY_MORE = 1.2
_LEAST_COVER = 0.3  # below it, the text is a list of names, or in a language without a list
_NAMES = {
    "ar": "Arabic",
    "de": "German",
    "en": "English",
    "es": "Spanish",
    "fr": "French",
    "hi": "Hindi",
    "it": "Italian",
    "ja": "Japanese",
    "ko": "Korean",
    "nl": "Dutch",
    "pl": "Polish",
    "pt": "Portuguese",
    "ru": "Russian",
    "tr": "Turkish",
    "zh": "Chinese",
    UNKNOWN_LANGUAGE: "an unknown language",
}


def standard_code(language: str) -> str:
    """The shortest ISO 639 code, without a script or region: 'fr' for 'fra' and for 'fr-CA'."""
    langcodes = import_extra("langcodes", "notes", "naming a language")
    bare = re.split("[-_]", language.lower())[0]
    try:
        return str(langcodes.standardize_tag(bare, macro=True)).partition("-")[0]
    except ValueError:
        return bare


def checked_language(language: str) -> str:
    """The `standard_code` of a user's code."""
    code = standard_code(language)
    if not import_extra("langcodes", "notes", "naming a language").tag_is_valid(code):
        raise LmadaptError(f"'{language}' is no code of a language. Some are en, de and zh.")
    return code


def language_name(code: str) -> str:
    """A language's name, for a message."""
    return _NAMES.get(code, f"'{code}'")


def written_language(texts: pa.Array, usual: str = "en", unclear: str | None = None) -> str:
    """The language whose common words best cover these texts.

    In a near tie it is the `usual` one. So it is if none covers much, unless `unclear` is given.
    """
    wordfreq = import_extra("wordfreq", "notes", "telling the language")
    words = split_words(lower_case(texts))[0][:SAMPLE_WORDS]

    def count(pattern: str) -> int:
        return int(pc.match_substring_regex(words, pattern).true_count)

    def covered(language: str) -> int:
        common = islice(wordfreq.iter_wordlist(language, "small"), _COMMON_WORDS)
        return int(pc.is_in(words, string_array(common)).true_count)

    if count(r"\p{Hiragana}|\p{Han}") > len(words) / 2:
        return "ja" if count(r"\p{Hiragana}") else "zh"
    languages = sorted(wordfreq.available_languages("small"))
    n_usual = covered(usual) if usual in languages else 0
    if n_usual >= _SURELY * len(words):
        return usual
    best = max(languages, key=covered)
    if covered(best) < _LEAST_COVER * len(words):
        return unclear or usual
    return best if covered(best) > _CLEARLY_MORE * n_usual + 1 else usual
