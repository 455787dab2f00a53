"""What words and lines need to know of the world's scripts."""

import re
import unicodedata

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
