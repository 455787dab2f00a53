"""How a term is written where it replaces some words: as the notes have it, in the text's style."""

import re
from typing import Literal

from lmadapt_torch.correction.merging import starts_sentence
from lmadapt_torch.correction.word_pairs import are_regional_spellings, has_ordinary_ending
from lmadapt_torch.notes.occurrences import Casing
from lmadapt_torch.notes.term_index import Term, TermIndex, of_zipf
from lmadapt_torch.notes.written_forms import with_capital_of
from lmadapt_torch.text.scripts import has_letters, has_unspaced_script

LetterCase = Literal["upper", "lower", "mixed"]

_NAME = of_zipf(2.6)  # a rarer word keeps a capital that may be only a heading's
_COMMON_WORD = of_zipf(3.5)
_LONGEST_ACRONYM = 4  # letters, of one that is as common as a word
_MOSTLY = 0.9
_SAMPLE = 2000  # characters


def case_of(text: str) -> LetterCase:
    """A text in capitals may have a few terms that are not."""
    sample = text[:_SAMPLE]
    n_upper = sum(map(str.isupper, sample))
    if n_upper > _MOSTLY * (n_upper + sum(map(str.islower, sample))):
        return "upper"
    return "lower" if text == text.lower() else "mixed"


def in_case(new: str, case: LetterCase) -> str:
    return {"upper": new.upper(), "lower": new.lower(), "mixed": new}[case]


def written_for(
    text: str, start: int, end: int, term: Term, log_prob: float, index: TermIndex
) -> str:
    """The term for these characters of the text. `log_prob` is the term's, in the language."""
    old = text[start:end]
    new = term.written
    if has_unspaced_script(old):
        return _in_places_of(old, new)
    if old.lower() == new.lower() or are_regional_spellings(old, new):
        return old
    if not _has_its_own_case(term, log_prob, index):
        is_name = " " in new and " " in old and old.istitle()
        return new.title() if is_name else with_capital_of(old, new.lower())
    is_first = starts_sentence(text, start)
    return with_capital_of(old, new) if new.islower() and is_first else new


def _has_its_own_case(term: Term, log_prob: float, index: TermIndex) -> bool:
    """False if its capitals may be those of a heading, or only for stress."""
    written = term.written
    if term.casing == Casing.UNKNOWN:
        return written.istitle() and log_prob < _NAME and not has_ordinary_ending(written)
    is_stressed = written.isupper() and written.isalpha() and len(written) > _LONGEST_ACRONYM
    if is_stressed and log_prob > _COMMON_WORD and not term.is_listed:
        return False
    return not (written.istitle() and log_prob > _NAME and index.is_in_notes(written.lower()))


def _in_places_of(old: str, new: str) -> str:
    """A character for a character, so that the spaces of segmented Chinese stay."""
    characters = [each for each in new if has_letters(each)]
    if " " not in old or len(characters) != sum(map(has_letters, old)):
        return new
    rest = iter(characters)
    return re.sub(r"\w", lambda _: next(rest), old)
