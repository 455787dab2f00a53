"""Writing each term as the notes do: `click house` as ClickHouse, and `HL seven` as HL7."""

import re
from collections.abc import Iterator, Sequence

from lmadapt_torch.text.notes.occurrences import Casing
from lmadapt_torch.text.notes.spoken_forms import without_accents
from lmadapt_torch.transcript.term_index import Match, TermIndex, Word, of_zipf, split
from lmadapt_torch.transcript.timed_text import Edit, TimedText

# A commoner word keeps the recogniser's letter case: "us" is no US, and "apple" no Apple.
_NO_WORD = of_zipf(2.2)
_RARE_NAME = of_zipf(2.6)
_RARE_ACRONYM = of_zipf(3.5)
_RARE_BRAND = of_zipf(4.6)  # such as iPhone; "next" is no NeXT
_INITIALS = re.compile(r"\b[^\W\d]\.[^\W\d]\b(?!\.?\d)")  # a term has lost the last stop of U.S.
_LONGEST_ACRONYM = 5
_LEAST_RAISE = 3.0  # nats, for a term of prose to replace several words


def as_written(text: TimedText, index: TermIndex) -> TimedText:
    found = written_matches(text.text, index)
    return text.edited([Edit(match.start, match.end, new) for match, new in found])


def written_matches(text: str, index: TermIndex) -> Iterator[tuple[Match, str]]:
    """The terms that are to be written otherwise, each with its new text."""
    words = split(text)
    for match in index.matches(text, words):
        old = " ".join(text[match.start : match.end].split())
        own = words[match.words.start : match.words.stop]
        if old == match.term.written or not _is_whole(text, match):
            continue
        if (new := _rewritten(old, own, match, index)) is not None:
            is_plain = not any(letter.isupper() for letter in new)
            yield match, with_capital_of(old, new) if is_plain else new


def with_capital_of(old: str, new: str) -> str:
    return new[:1].upper() + new[1:] if old[:1].isupper() else new


def _is_whole(text: str, match: Match) -> bool:
    """False if it cuts into a number, as "Windows 11" would into "windows 11.5" or "11%".

    Initials with stops are left too: the last stop would seem to end the sentence.
    """
    if (
        re.fullmatch(r"(\w\.){2,}", text[match.start : match.end + 1])
        and not text[match.end - 1].isdigit()
    ):
        return False
    around = text[max(0, match.start - 2) : match.start], text[match.end : match.end + 2]
    starts_inside = text[match.start].isdigit() and re.search(r"\d[.,]$|[$€£]$", around[0])
    ends_inside = text[match.end - 1].isdigit() and re.match(r"[.,]\d|%", around[1])
    return not (starts_inside or ends_inside or around[1].startswith(("+", "#")))


def _rewritten(old: str, words: Sequence[Word], match: Match, index: TermIndex) -> str | None:
    """The term as written, or None if the recogniser's own words stand."""
    term = match.term
    if term.is_alias:
        return term.written
    if old.lower() == term.written.lower():
        return term.written if _takes_case(old, match, index) else None
    if without_accents(old.lower()) == without_accents(term.written.lower()):
        adds_accents = without_accents(old) == old and index.log_prob(old) < _RARE_ACRONYM
        if not adds_accents or index.is_in_notes(old):
            return None
        return term.written if term.casing else _in_case_of(old, term.written)
    if term.casing != Casing.CODED or _INITIALS.search(f"{old} {term.written}"):
        return None
    if term.is_listed:
        return term.written if len(words) > 1 or index.log_prob(old) < _RARE_BRAND else None
    if (
        term.log_raise < _LEAST_RAISE
        or index.is_in_notes(old)
        or re.match(r"[a-z]{3}.*[A-Z]", term.written)
    ):
        return None  # the last is a name from a program, such as soilWater
    return None if len(words) > 1 and index.has_apart(words) else term.written


def _takes_case(old: str, match: Match, index: TermIndex) -> bool:
    term = match.term
    if term.casing == Casing.UNKNOWN or term.written.islower():
        return False
    if not term.is_listed and index.is_in_notes(old):
        return False
    if term.casing == Casing.KNOWN:  # it only has a capital, which a text in capitals has too
        return old.islower() and index.log_prob(old) < _RARE_NAME
    if len(match.words) > 1 or re.search(r"\d", old):
        return not old.isupper() or not term.written.istitle()
    if term.written.isupper() and not term.is_listed and re.search("[a-z][A-Z]", old):
        return False  # the recogniser knows it as CapEx
    may_be_a_word = old.islower() or (term.written.isupper() and len(old) > _LONGEST_ACRONYM)
    if may_be_a_word and not term.is_listed:  # prose may stress a word, or write eXtensible
        return index.log_prob(old) < _NO_WORD
    return index.log_prob(old) < (_RARE_ACRONYM if term.written.isupper() else _RARE_BRAND)


def _in_case_of(old: str, new: str) -> str:
    """The two differ only in accents and letter case."""
    if len(old) != len(new):
        return new.upper() if old.isupper() else with_capital_of(old, new.lower())
    return "".join(map(with_capital_of, old, new.lower()))
