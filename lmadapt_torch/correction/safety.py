"""Which changes are applied, and which are only suggested.

Meaning flips when like is swapped for like: one word, name, code or unit for another. Spelling
cannot tell that from a recogniser's mistake. So a change is applied only where the old words bear
the marks of a mistake: they are no word, or they are the pieces of one, or they are another
spelling of a name, or they are an everyday word where the notes have a name in the same context.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.merging import starts_sentence
from lmadapt_torch.correction.word_alignment import letters_of
from lmadapt_torch.correction.word_pairs import (
    BARELY_A_WORD,
    CODE,
    HAN_CHARACTER,
    NO_WORD,
    differ_in_voicing,
    has_ordinary_ending,
    parts_of,
    reverses_meaning,
    share_a_stem,
    sound_alike,
    sound_the_same,
)
from lmadapt_torch.notes.occurrences import Casing
from lmadapt_torch.notes.term_index import Term, TermIndex, of_zipf
from lmadapt_torch.notes.written_forms import Replacement

_BARELY_A_NAME = of_zipf(1.5)
_RARE_NAME = of_zipf(2.6)
_FAMILIAR = of_zipf(3.0)  # a recogniser falls back on such a word
_COMMON = of_zipf(3.5)
_VERY_COMMON = of_zipf(4.3)
_EVERYDAY = of_zipf(5.3)
_MOST_OF_IT = 0.75  # of the old letters
_SHORT_CODE = 4  # letters

# The log odds that a change may need. They were set on the earnings calls and the prose of dev.
EVEN = 0.0
LIKELY = 0.2
VERY_LIKELY = 1.2
NEAR_CERTAIN = 2.5
NEVER = math.inf

_HELD_BACK = 1.0  # nats off the confidence, where the old words may well be right
_MANY_PLACES = 1 / 3


class Caution(NamedTuple):
    """Where the user wants that line."""

    strength: float = 1  # it multiplies the odds
    apply_all: bool = False

    @property
    def least_log_odds(self) -> float:
        """The log odds of the least likely suggestion. Weak notes turn changes into suggestions."""
        return -math.log(max(1, self.strength))

    def verdict(self, log_odds: float, needed: float) -> tuple[float, bool]:
        """Returns a change's confidence, and whether it is applied."""
        doubted = log_odds - _HELD_BACK if needed == NEVER else log_odds
        confidence = round((1 + math.tanh(doubted / 2)) / 2, 3)
        return confidence, self.apply_all or log_odds + math.log(self.strength) > needed


def consistent(text: str, found: Sequence[Replacement]) -> list[Replacement]:
    """Applies a suggestion too, if the same change is applied in many of its other places."""
    pairs = [(text[each.start : each.end].lower(), each.new) for each in found]
    totals = Counter(pairs)
    applied = Counter(pair for pair, each in zip(pairs, found, strict=True) if each.is_applied)
    return [
        each._replace(is_applied=each.is_applied or applied[pair] >= _MANY_PLACES * totals[pair])
        for pair, each in zip(pairs, found, strict=True)
    ]


class Swap(NamedTuple):
    """Some words of a text, and the term that might take their place."""

    old: str
    new: str
    term: Term
    shows_case: bool  # whether a capital of the old words, or the lack of one, means something
    is_in_context: bool = False  # whether the notes have the term beside one of their neighbours

    @staticmethod
    def of(text: str, start: int, end: int, new: str, term: Term, *, is_cased: bool) -> "Swap":
        old = text[start:end] if is_cased else text[start:end].lower()
        is_first = old[0].isupper() and starts_sentence(text, start)
        return Swap(old, new, term, shows_case=is_cased and not is_first)

    @property
    def is_plain(self) -> bool:
        """Whether the recogniser has taken it for an ordinary word."""
        return self.shows_case and self.old[0].islower()


class _Kind(IntEnum):
    """What the new term is."""

    WORD = 0
    MAYBE_NAME = 1  # its capital may be only that of a list or a heading
    NAME = 2
    CODE = 3


@dataclass(frozen=True)
class Safety:
    terms: TermIndex
    language: Language

    def needed_log_odds(self, swap: Swap) -> float:
        """Returns the log odds at which it is applied on the evidence of text alone."""
        if reverses_meaning(swap.old, swap.new, self.language):
            return NEVER
        if HAN_CHARACTER.search(swap.old):
            return self._in_chinese(swap)
        if swap.old.lower() == swap.old.upper():
            return self._without_case(swap)
        kind = self._kind_of(swap)
        if letters_of(swap.old) == letters_of(swap.new):
            return self._of_same_letters(swap, kind)
        if is_a_code(swap.old):
            return NEVER
        n_old = len(parts_of(swap.old))
        n_new = len(parts_of(swap.new))
        if n_old > n_new:
            return self._of_pieces(swap, kind)
        return self._word_by_word(swap, kind) if n_old == n_new else self._of_one_word(swap, kind)

    def rarest(self, text: str) -> float:
        """Returns the log probability of its rarest word."""
        return min(map(self.language.log_prob, parts_of(text)))

    @property
    def _is_english(self) -> bool:
        """The odds are trusted less in other languages, on which the weights were not fitted."""
        return self.language.code == "en"

    def _in_chinese(self, swap: Swap) -> float:
        """Prose gives only pairs of characters, which need be no terms."""
        old = swap.old.replace(" ", "")
        is_same_name = len(old) > 2 and letters_of(old) == letters_of(swap.new)
        is_misheard = is_same_name or not self.language.has_word(old)
        return EVEN if swap.term.is_listed and is_misheard else NEVER

    def _without_case(self, swap: Swap) -> float:
        """In such a script only a list marks a name, and many right forms are in no word list."""
        old = "".join(parts_of(swap.old))
        is_unknown = self.rarest(old) < BARELY_A_WORD or letters_of(old) == letters_of(swap.new)
        return EVEN if swap.term.is_listed and is_unknown and sound_alike(old, swap.new) else NEVER

    def _of_same_letters(self, swap: Swap, kind: _Kind) -> float:
        """An accent may make another word, and words may be right apart: "they break down"."""
        old, new = (re.sub(r"[\W_]", "", each).lower() for each in (swap.old, swap.new))
        if kind < _Kind.NAME and old != new and self.rarest(old) > BARELY_A_WORD:
            return NEVER
        if kind >= _Kind.NAME or " " not in swap.old:
            return EVEN
        last = self.rarest(parts_of(swap.old)[-1])
        if self._is_english:
            return VERY_LIKELY if last > _EVERYDAY else EVEN
        return NEAR_CERTAIN if last > _COMMON else EVEN

    def _of_pieces(self, swap: Swap, kind: _Kind) -> float:
        """A recogniser that lacks a word writes it in pieces, such as "graph ana"."""
        olds = parts_of(swap.old)
        joined = "".join(olds)
        rarest = self.rarest(swap.old)
        is_alike = sound_alike(joined, swap.new)
        if kind < _Kind.NAME and self.rarest(joined) > NO_WORD:
            needed = self._of_one_word(swap._replace(old=joined), kind)
            return EVEN if sound_the_same(joined, swap.new) else needed
        # A word that would change by itself is no safer for taking a neighbour with it.
        longest = max(olds, key=len)
        is_most = len(longest) > _MOST_OF_IT * len(joined)
        is_stem = rarest > BARELY_A_WORD and share_a_stem(longest, swap.new)
        if len(longest) > 2 and CODE.search(longest) and kind == _Kind.CODE:
            return NEVER
        if kind < _Kind.CODE and (is_most or is_stem):
            alone = self._of_one_word(swap._replace(old=longest), kind)
            is_safe = alone < NEVER or (is_alike and (kind > _Kind.WORD or rarest < _COMMON))
            return VERY_LIKELY if is_safe else NEVER
        if kind == _Kind.WORD:
            is_garbled = rarest < (_COMMON if is_alike else BARELY_A_WORD)
            return VERY_LIKELY if is_garbled and (is_alike or self._is_english) else NEVER
        if kind == _Kind.MAYBE_NAME and rarest > _VERY_COMMON:
            return NEAR_CERTAIN
        if is_alike:
            return EVEN if rarest < _EVERYDAY else LIKELY
        if not self._is_english:
            return VERY_LIKELY if rarest < NO_WORD else NEVER
        if kind == _Kind.MAYBE_NAME:
            return LIKELY if rarest < NO_WORD else VERY_LIKELY
        return LIKELY if rarest < _EVERYDAY else NEAR_CERTAIN

    def _word_by_word(self, swap: Swap, kind: _Kind) -> float:
        """Numbers are left out, since no candidate changes one."""
        pairs = zip(parts_of(swap.old), parts_of(swap.new), strict=True)
        swaps = [swap._replace(old=old, new=new) for old, new in pairs if not new.isdigit()]
        others = [each for each in swaps if letters_of(each.old) != letters_of(each.new)]
        needed = max((self._of_one_word(each, kind) for each in others), default=EVEN)
        # Such as "dense pleasure" for Dentsply Sirona.
        is_garbled = self.rarest(swap.old) < BARELY_A_WORD or any(each.is_plain for each in swaps)
        is_whole_name = len(others) == len(swaps) > 1 and kind >= _Kind.NAME and self._is_english
        return min(needed, VERY_LIKELY) if is_whole_name and is_garbled else needed

    def _of_one_word(self, swap: Swap, kind: _Kind) -> float:
        old = swap.old
        new = swap.new
        log_prob = self.rarest(old)
        is_a_word = log_prob > NO_WORD
        if kind == _Kind.WORD:
            is_misspelled = sound_the_same(old, new) and old[-1] == new[-1] and not is_a_word
            return EVEN if is_misspelled else NEVER

        is_named = swap.shows_case and old[0].isupper() and self.language.code != "de"
        may_be_a_word = kind == _Kind.MAYBE_NAME and not is_named
        is_rare = log_prob < (NO_WORD if may_be_a_word else _COMMON)
        is_alike = kind != _Kind.CODE and (is_rare or swap.is_in_context) and sound_alike(old, new)
        is_ordinary = swap.is_plain or (kind == _Kind.CODE and not is_named)
        if is_alike or sound_the_same(old, new):
            if swap.is_plain and may_be_a_word and is_a_word:
                return NEVER
            if is_ordinary and log_prob > BARELY_A_WORD:
                return LIKELY if swap.is_in_context else NEVER
            return EVEN

        if swap.is_plain and not self._is_english:
            return NEVER
        if may_be_a_word or not self._is_english:
            return NEVER if is_a_word or share_a_stem(old, new) else VERY_LIKELY
        is_acronym = new.removesuffix("s").isupper()
        is_said_as_a_word = swap.is_plain and differ_in_voicing(old, new)  # "cap" for GAAP
        if is_acronym and is_a_word and _may_be_an_acronym(old) and not is_said_as_a_word:
            return NEVER
        if log_prob < (_BARELY_A_NAME if is_named and kind != _Kind.CODE else BARELY_A_WORD):
            return LIKELY
        # Such as "next" for NextEra.
        if is_ordinary and log_prob > _FAMILIAR and swap.is_in_context:
            return LIKELY if kind == _Kind.CODE else VERY_LIKELY
        return NEVER

    def _kind_of(self, swap: Swap) -> _Kind:
        term = swap.term
        written = term.written
        is_rare = sum(map(self.language.log_prob, parts_of(written))) < _RARE_NAME
        is_coded = term.casing == Casing.CODED and any(map(CODE.search, written.split()))
        if is_coded and (swap.new == written or not swap.new.islower()):
            return _Kind.CODE
        if not self.terms.lines.shows_case[term.line]:
            # In notes of one case, only the recogniser's capital can mark a name.
            is_named = swap.shows_case and swap.old[0].isupper()
            return _Kind.MAYBE_NAME if is_named and is_rare else _Kind.WORD
        if swap.new.islower() or self.terms.is_in_notes(written.lower()):
            return _Kind.WORD
        # German gives every noun a capital.
        if term.casing == Casing.UNKNOWN or self.language.code == "de":
            may_be_one = is_rare and not (written.isupper() or has_ordinary_ending(written))
            return _Kind.MAYBE_NAME if may_be_one else _Kind.WORD
        is_among_capitals = term.is_listed and not self.terms.lines.has_small_terms[term.line]
        return _Kind.MAYBE_NAME if is_among_capitals else _Kind.NAME


def is_a_code(text: str) -> bool:
    """Whether most of it is a code or an acronym, which may be spelled out.

    A name with a capital inside it, such as PyTorch, is none.
    """
    words = parts_of(text)
    coded = [word for word in words if CODE.search(word) or len(word) == 1 or word.isdigit()]
    coded = [word for word in coded if not (word.isalpha() and re.search("[a-z]{3}", word))]
    return len("".join(coded)) > _MOST_OF_IT * len("".join(words))


def _may_be_an_acronym(word: str) -> bool:
    """Whether it would pass for one, if it were in capitals."""
    return len(word) <= _SHORT_CODE or len(re.findall("[aeiouy]", word.lower())) < 2
