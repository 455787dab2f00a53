"""How a written term is said: by its parts, its letters and its numbers.

A spoken form is lower-case words between single spaces. `GPT-4` has `gpt 4`, `gpt4`, `gpt four`,
`g p t 4` and `g p t four`, and each recogniser takes those that it can write.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice, product

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.files.strings import collapse_spaces, lower_case, string_array
from lmadapt_torch.notes.numbers import spelled_number
from lmadapt_torch.text.scripts import UNSPACED

_MAX_FORMS = 16
_LONGEST_INITIALISM = 5  # letters; a longer word in capitals is said as a word
_ENGLISH_SIGNS = {".": ["", "dot"], "+": ["plus"], "#": ["sharp"], "&": ["", "and"]}
_PLAIN_RULES = (
    (r"[’ʼ]", "'"),
    (r"'s\b", ""),
    (r"[^\pL\pM\pN'\x{200C}\x{200D}]+", " "),
    (r"(^| )'+|'+( |$)", " "),
    *[(rf"([{UNSPACED}]) +([{UNSPACED}])", r"\1\2")] * 2,  # again, for the second of two in a row
)
# Their accents are often left out. In other scripts a mark is a vowel, or makes another sound.
_ACCENTED = re.compile("[\u00c0-\u052f\u1e00-\u1fff]")


def plain(texts: pa.Array) -> pa.Array:
    """Writes each text as a spoken form is written. A possessive 's is dropped."""
    texts = lower_case(texts)
    for pattern, replacement in _PLAIN_RULES:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return collapse_spaces(texts)


def without_accents(text: str) -> str:
    """Takes the accents off Latin, Greek and Cyrillic letters, and dots the Turkish i."""
    if text.isascii():
        return text
    bare = _ACCENTED.sub(lambda found: unicodedata.normalize("NFD", found[0])[0], text)
    return bare.replace("ı", "i")


def spoken_forms(terms: Sequence[str], language: str | None) -> list[list[str]]:
    """Returns each term's spoken forms, the plain one first. `language` is num2words' code."""
    by_term = [
        list(islice(product(*(_word_forms(word, language) for word in term.split())), _MAX_FORMS))
        for term in terms
    ]
    joined = string_array(" ".join(words) for forms in by_term for words in forms)
    plain_forms = iter(plain(joined).to_pylist())
    found = ([form for form in islice(plain_forms, len(forms)) if form] for forms in by_term)
    return [list(dict.fromkeys([*forms, *map(without_accents, forms)])) for forms in found]


def _word_forms(word: str, language: str | None) -> list[str]:
    """A sign that is said, as in C++, is never left out: the rest would be another word."""
    parts = _parts(word.rstrip("."))
    by_part = [_part_forms(part, language) for part in parts]
    apart = [" ".join(forms) for forms in islice(product(*by_part), _MAX_FORMS)]
    if any(part in ("+", "#") for part in parts[1:]):
        return apart if language == "en" else []
    if parts[:1] in (["A"], ["I"]) and len(parts) == 2:  # "a three" and "I four" are mere words
        apart = []
    together = "".join(part for part in parts if part[0].isalnum())
    return list(dict.fromkeys([word, together, *apart]))


def _parts(word: str) -> list[str]:
    """Cuts at signs, around numbers, and where capitals start a part: Py|Torch, HTTP|Server."""
    parts = [word[:1]]
    for place in range(1, len(word)):
        before = word[place - 1]
        here = word[place]
        after = word[place + 1 : place + 3]
        starts_word = here.isupper() and (before.islower() or (len(after) == 2 and after.islower()))
        if _kind(before) != _kind(here) or _kind(here) == "sign" or starts_word:
            parts.append("")
        parts[-1] += here
    return [part for part in parts if part]


def _kind(character: str) -> str:
    if character.isdecimal():
        return "digit"
    return "letter" if unicodedata.category(character)[0] in "LM" or character in "'’" else "sign"


def _part_forms(part: str, language: str | None) -> list[str]:
    if _kind(part[0]) == "sign":
        return _ENGLISH_SIGNS.get(part, [""]) if language == "en" else [""]
    if part.isdecimal():
        return [part, *(_number_forms(part, language) if language else ())]
    is_initialism = part.isupper() and 1 < len(part) <= _LONGEST_INITIALISM
    return [part, " ".join(part)] if is_initialism else [part]


@lru_cache(maxsize=4096)
def _number_forms(digits: str, language: str) -> list[str]:
    """Digits as a number; if it is long, also as `three sixty five` and digit by digit."""
    groupings = [[digits]]
    if 2 < len(digits) <= 4:
        groupings += [[digits[:-2], digits[-2:]], list(digits)]
    spelled = ([spelled_number(group, language) for group in groups] for groups in groupings)
    return [" ".join(map(" ".join, groups)) for groups in spelled if all(groups)]
