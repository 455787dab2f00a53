"""What words and lines need to know of the world's scripts, and of letter case."""

import re
import unicodedata
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import lower_case, split_words

UNSPACED_LANGUAGES = ("zh", "yue", "ja", "th", "lo", "my", "km", "bo")
UNSPACED_CHARACTER = (
    "[\u0e00-\u0fff"  # Thai, Lao and Tibetan
    "\u1000-\u109f"  # Myanmar
    "\u1780-\u17ff"  # Khmer
    "\u3001-\u30ff"  # CJK punctuation and kana
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af"  # Han
    "\uff01-\uff9f]"  # full-width and half-width forms
)
_UNSPACED = re.compile(UNSPACED_CHARACTER)
_NEVER_FIRST = "ーゝゞヽヾ々ぁぃぅぇぉっゃゅょゎァィゥェォッャュョヮะาำๆ"  # they end a syllable
_NEVER_LAST = "เแโใไ¿¡$£€¥"  # Thai's leading vowels, and signs that come first

# For Arrow's regular expressions: the letters of scripts that put no spaces between words.
# The same scripts, for a character class in Arrow's patterns.
UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}ー"

Case = Literal["lower", "upper", "mixed"]

_SAMPLE = 4000  # texts
_CASE_TOLERANCE = 0.02  # the share of words that may be in the other case


def has_unspaced_script(text: str) -> bool:
    """Whether it has a character of a script that puts no spaces between words."""
    return _UNSPACED.search(text) is not None


def has_letters(text: str) -> bool:
    """Whether it has a letter, a vowel sign or a digit, and so can be spoken."""
    return any(unicodedata.category(character)[0] in "LMN" for character in text)


def can_part(before: str, after: str) -> bool:
    """Whether a word or a line may end between two characters that have no space between them."""
    if not has_unspaced_script(before + after) or before in _NEVER_LAST or after in _NEVER_FIRST:
        return False
    if unicodedata.category(before) in ("Ps", "Pi"):  # opening brackets and quotes
        return False
    kind = unicodedata.category(after)
    return kind[0] in "LN" or kind in ("Ps", "Pi")


def letter_case(texts: pa.Array) -> Case | None:
    """The words' letter case; None for a script without case.

    Special tokens, such as <unk> and [noise], do not count.
    """
    words = split_words(texts[:: len(texts) // _SAMPLE + 1])[0]
    words = words.filter(pc.invert(pc.match_substring_regex(words, r"^[<\[{]")))
    lower, upper = (
        pc.match_substring_regex(words, kind).true_count for kind in (r"\p{Ll}", r"\p{Lu}")
    )
    if lower + upper <= _CASE_TOLERANCE * len(words):
        return None
    if upper <= _CASE_TOLERANCE * lower:
        return "lower"
    return "upper" if lower <= _CASE_TOLERANCE * upper else "mixed"


def in_case(case: Case | None, texts: pa.Array) -> pa.Array:
    """They stay as they are unless the case is upper or lower."""
    if case == "upper":
        return pc.utf8_upper(texts)
    return lower_case(texts) if case == "lower" else texts


def match_case(model: Case | None, texts: pa.Array, name: str) -> pa.Array:
    """The texts as a model in that case can best score them, with a notice if theirs differs."""
    found = model and letter_case(texts)
    if model is None or found is None or found == model:
        return texts
    start = f"{name} is in {found} case and the model in {model} case"
    if model == "mixed":
        notice(f"{start}, so it misses words with capitals. A model in one case will do better.")
    else:
        notice(f"{start}, so it is scored in {model} case.")
    return in_case("upper" if model == "upper" else "lower", texts)
