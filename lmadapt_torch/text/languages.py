"""The codes of languages, and telling a language from its text."""

import re
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import import_extra
from lmadapt_torch.files.strings import lower_case, split_words, string_array

_SAMPLE_WORDS = 500
_COMMON_WORDS = 5000  # of each language
_SURELY_ENGLISH = 0.8  # a share of common English words


def standard_code(language: str) -> str:
    """The shortest ISO 639 code, without a script or region: 'fr' for 'fra' and for 'fr-CA'."""
    langcodes = import_extra("langcodes", "notes", "naming a language")
    bare = re.split("[-_]", language.lower())[0]
    try:
        return str(langcodes.standardize_tag(bare, macro=True)).partition("-")[0]
    except ValueError:
        return bare


def written_language(texts: pa.Array) -> str:
    """The language whose common words best cover these texts."""
    wordfreq = import_extra("wordfreq", "notes", "telling the language")
    words = split_words(lower_case(texts))[0][:_SAMPLE_WORDS]

    def count(pattern: str) -> int:
        return int(pc.match_substring_regex(words, pattern).true_count)

    def covered(language: str) -> int:
        common = islice(wordfreq.iter_wordlist(language, "small"), _COMMON_WORDS)
        return int(pc.is_in(words, string_array(common)).true_count)

    if count(r"\p{Hiragana}|\p{Han}") > len(words) / 2:
        return "ja" if count(r"\p{Hiragana}") else "zh"
    if covered("en") >= _SURELY_ENGLISH * len(words):
        return "en"
    return max(["en", *sorted(wordfreq.available_languages("small"))], key=covered)
