"""Replacements by the notes' terms: writing each as the notes do, and keeping track of them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lmadapt_torch.notes.occurrences import Casing
from lmadapt_torch.notes.spoken_forms import without_accents
from lmadapt_torch.notes.term_index import Match, Term, TermIndex, Word, keyed_words, of_zipf
from lmadapt_torch.transcript import TimedText
from lmadapt_torch.transcript.words import Edit

# A commoner word keeps the recogniser's letter case: "us" is no US, and "apple" no Apple.
_NO_WORD = of_zipf(2.2)
_RARE_NAME = of_zipf(2.6)
_RARE_ACRONYM = of_zipf(3.5)
_RARE_BRAND = of_zipf(4.6)  # such as iPhone; "next" is no NeXT
_INITIALS = re.compile(r"\b[^\W\d]\.[^\W\d]\b(?!\.?\d)")  # a term has lost the last stop of U.S.
_ADDRESS = re.compile(r"[^\W_]_[^\W_]|\w\w\.[a-z][a-z\d]*\b|@\w|^\W*[#/]\w|\\|/.*/")
_LONGEST_ADDRESS = 100  # characters on each side
_LONGEST_ACRONYM = 5
_LEAST_RAISE = 3.0  # nats, for a term of prose to replace several words


class Replacement(NamedTuple):
    start: int  # characters
    end: int
    new: str
    term: Term
    confidence: float = 1  # that it is right
    is_applied: bool = True
    word_confidence: float | None = None  # the recogniser's in the new words, if it scored them

    @property
    def edit(self) -> Edit:
        return Edit(self.start, self.end, self.new, self.word_confidence)

    def moved(self, characters: int) -> "Replacement":
        return self._replace(start=self.start + characters, end=self.end + characters)

    def overlaps(self, others: Iterable["Replacement"]) -> bool:
        return any(self.start < each.end and each.start < self.end for each in others)


@dataclass(frozen=True)
class Revision:
    """A text after some rounds of replacements. All spans are of the text as it now is."""

    text: TimedText
    made: tuple[Replacement, ...] = ()  # each spans its new words
    suggested: tuple[Replacement, ...] = ()  # each spans its old words; in order

    def revised(self, found: Sequence[Replacement]) -> "Revision":
        """Returns it after one more round. A suggestion gives way to any earlier one, or change."""
        applied = [each for each in found if each.is_applied]
        taken = [*self.made, *self.suggested]
        suggested = [each for each in self.suggested if not each.overlaps(applied)]
        suggested += [each for each in found if not (each.is_applied or each.overlaps(taken))]

        def after_edits(each: Replacement) -> Replacement:
            earlier = (other for other in applied if other.end <= each.start)
            return each.moved(sum(len(one.new) - (one.end - one.start) for one in earlier))

        made = [each._replace(end=each.start + len(each.new)) for each in applied]
        return Revision(
            text=self.text.edited([each.edit for each in applied]),
            made=tuple(map(after_edits, [*self.made, *made])),
            suggested=tuple(sorted(map(after_edits, suggested), key=lambda each: each.start)),
        )


def as_written(text: TimedText, index: TermIndex) -> TimedText:
    return text.edited([each.edit for each in written_matches(text.text, index)])


def written_matches(text: str, index: TermIndex) -> Iterator[Replacement]:
    """Yields the terms that the text has, and that are to be written otherwise."""
    words = keyed_words(text)
    is_cased = text != text.lower()
    for match in index.matches(text, words):
        old = " ".join(text[match.start : match.end].split())
        own = words[match.words.start : match.words.stop]
        if old == match.term.written or not _is_whole(text, match):
            continue
        if is_in_an_address(text, match.start, match.end):
            continue
        if (new := _rewritten(old, own, match, index, is_cased)) not in (None, old):
            is_plain = new.split()[0].islower()
            new = with_capital_of(old, new) if is_plain else new
            yield Replacement(match.start, match.end, new, match.term)


def with_capital_of(old: str, new: str) -> str:
    return new[:1].upper() + new[1:] if old[:1].isupper() else new


def is_in_an_address(text: str, start: int, end: int) -> bool:
    """Whether these characters are part of a link, a handle, or the name of a file or variable."""
    before = re.split(r"[^!-~]", text[max(0, start - _LONGEST_ADDRESS) : start])[-1]
    after = re.split(r"[^!-~]", text[end : end + _LONGEST_ADDRESS])[0]
    return _ADDRESS.search(f"{before}xx{after}") is not None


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


def _rewritten(
    old: str, words: Sequence[Word], match: Match, index: TermIndex, is_cased: bool
) -> str | None:
    """The term as written, or None if the recogniser's own words stand."""
    term = match.term
    if term.is_alias:
        return term.written
    if old.lower() == term.written.lower():
        if not _takes_case(old, match, index):
            return None
        return _with_own_capitals(old, term, index) if is_cased else term.written
    if without_accents(old.lower()) == without_accents(term.written.lower()):
        # Between two ordinary words, an accent makes a difference in meaning.
        log_prob = max(index.log_prob(old), index.log_prob(old.casefold()))
        is_rare = log_prob < (_NO_WORD if term.written.islower() else _RARE_ACRONYM)
        adds_accents = without_accents(old) == old and is_rare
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
    is_long = term.written.isupper() and len(old) > _LONGEST_ACRONYM
    may_be_a_word = (is_long and old.istitle()) or (old.islower() and not term.is_listed)
    if may_be_a_word:  # notes may stress a word, or write eXtensible
        return index.log_prob(old) < _NO_WORD
    return index.log_prob(old) < (_RARE_ACRONYM if term.written.isupper() else _RARE_BRAND)


def _with_own_capitals(old: str, term: Term, index: TermIndex) -> str:
    """Returns the term, in which ordinary words keep their case if its list may be in Title Case.

    The old words are from a text with capitals, so their case is the recogniser's choice.
    """
    olds = re.split(r"([ -])", old)
    news = re.split(r"([ -])", term.written)
    is_unknown = [each.isalpha() and index.log_prob(each) < _NO_WORD for each in news[::2]]
    has_a_name = all(is_unknown) and not index.lines.ordinary_share[term.line]
    if has_a_name or news[-1].isdigit() or not index.lines.may_be_in_title_case[term.line]:
        return term.written
    return "".join(
        own if new.istitle() and new.isalpha() and len(new) > 1 else new
        for own, new in zip(olds, news, strict=True)
    )


def _in_case_of(old: str, new: str) -> str:
    """The two differ only in accents and letter case."""
    if len(old) != len(new):
        return new.upper() if old.isupper() else with_capital_of(old, new.lower())
    return "".join(map(with_capital_of, old, new.lower()))
