"""Numerals as words, in the language that a vocabulary is in. It needs the `notes` extra."""

import re
from collections.abc import Callable
from functools import cache

_LANGUAGES = (
    "en",
    "de",
    "fr",
    "es",
    "it",
    "pt",
    "nl",
    "sv",
    "da",
    "no",
    "fi",
    "pl",
    "cs",
    "ru",
    "uk",
    "tr",
)
_NUMERAL = re.compile(
    r"(\d{1,3}(?:,\d{3})+|\d{1,12})(\.\d{1,4})?(st|nd|rd|th)?", re.ASCII | re.IGNORECASE
)
_YEARS = range(1100, 2100)
_UNITS = frozenset((
    "percent", "per", "cent", "cents", "dollar", "dollars", "euro", "euros", "pounds", "point",
    "degrees", "prozent", "ciento", "cento", "procent", "процентов", "процента",
))  # fmt: skip


def number_language(is_word: Callable[[str], bool]) -> str | None:
    """The one whose words for 1 to 12 are nearly all there."""
    try:
        from num2words import num2words
    except ImportError:
        return None
    hits = {
        each: sum(is_word(num2words(n, lang=each)) for n in range(1, 13)) for each in _LANGUAGES
    }
    best = max(hits, key=hits.__getitem__)
    return best if hits[best] >= 9 else None


def spelled_number(numeral: str, language: str) -> list[str]:
    """No words if it is not plain. Only in English are commas, points and years read."""
    from num2words import num2words

    found = _NUMERAL.fullmatch(numeral)
    if not found or (language != "en" and not numeral.isdecimal()) or re.match(r"0\d", numeral):
        return []
    digits, fraction, ordinal_ending = found.groups()
    whole = int(digits.replace(",", ""))
    if whole >= 10**12:
        return []
    is_year = language == "en" and numeral.isdecimal() and whole in _YEARS
    kind = "year" if is_year else "cardinal"
    words = num2words(whole, lang=language, to="ordinal" if ordinal_ending else kind)
    if fraction:
        words = " ".join([words, "point", *(num2words(int(digit)) for digit in fraction[1:])])
    return re.findall(r"[^\W\d]+", words)


def number_words(language: str | None) -> frozenset[str]:
    """The words that a recogniser may as well write as digits or signs. No note favours them."""
    return _UNITS | cardinals(language)


@cache
def cardinals(language: str | None) -> frozenset[str]:
    """The words of which numbers are made. None for a language that is not known here."""
    if language not in _LANGUAGES:
        return frozenset()
    numerals = map(str, [*range(101), *range(200, 1001, 100), 10**6, 10**9])
    spelled = (spelled_number(numeral, language) for numeral in numerals)
    return frozenset(word.lower() for words in spelled for word in words)
