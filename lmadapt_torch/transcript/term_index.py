"""Finding the notes' terms in a transcript, by any of their spoken forms."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.strings import string_array
from lmadapt_torch.text.notes.occurrences import Casing
from lmadapt_torch.text.notes.spoken_forms import plain, without_accents
from lmadapt_torch.text.notes.terms import Terms
from lmadapt_torch.transcript.scripts import has_letters, has_unspaced_script

_LONGEST_FORM = 20  # words, or characters of a script without spaces
_WITHIN_A_TERM = re.compile(r"[ ./&-]?")
_POSSESSIVE = re.compile(r"['’]s$", re.IGNORECASE)


class Term(NamedTuple):
    written: str
    casing: Casing
    log_raise: float  # how far the notes raise this form of it; 0 if hardly at all
    is_listed: bool
    is_alias: bool
    line: int  # of the notes


class Word(NamedTuple):
    """A run of letters and digits; or one character of a script without spaces."""

    start: int
    end: int
    key: str  # in lower case, and without accents


class Match(NamedTuple):
    words: range
    start: int  # characters; a possessive 's is left out
    end: int
    term: Term


def split(text: str) -> list[Word]:
    spans: list[list[int]] = []
    for place, character in enumerate(text):
        is_joiner = character in "'’\u200c\u200d" and has_letters(text[place + 1 : place + 2])
        goes_on = bool(spans) and spans[-1][1] == place
        goes_on = goes_on and not has_unspaced_script(text[place - 1 : place + 1])
        if goes_on and (is_joiner or has_letters(character)):
            spans[-1][1] += 1
        elif has_letters(character):
            spans.append([place, place + 1])
    return [Word(start, end, _key(text[start:end])) for start, end in spans]


def _key(text: str) -> str:
    return without_accents(text.replace("’", "'").replace("İ", "i").lower())


class TermIndex:
    """The terms of some pieces of the notes: those that one recording has."""

    def __init__(
        self,
        terms: Terms,
        raises: NDArray[np.float64],
        pieces: Sequence[int],
        log_probs: Callable[[pa.Array], NDArray[np.float64]],
    ) -> None:
        """`log_probs` gives each spoken form's probability in the language."""
        self.lines = terms.lines
        self._pieces = pieces
        self._log_probs = log_probs
        rows = np.flatnonzero(np.isin(terms.column("piece"), pieces))
        table = terms.table.take(rows).append_column("log_raise", pa.array(raises[rows]))
        # Where two terms share a form, the later wins: a list, and a word that is written so.
        is_own = pc.equal(table["spoken"], plain(table["written"].combine_chunks()))
        table = table.append_column("is_own", is_own)
        order = ("is_alias", "is_listed", "is_own", "casing", "log_raise")
        self.table = table.sort_by([(name, "ascending") for name in order])

    @cached_property
    def own_lines(self) -> NDArray[np.int64]:
        """The numbers of the lines of its pieces."""
        return np.flatnonzero(np.isin(self.lines.pieces, self._pieces))

    def matches(self, text: str, words: Sequence[Word]) -> Iterator[Match]:
        """From left to right, the longest term that starts at each word. None overlap."""
        first = 0
        while first < len(words):
            match = self._longest(text, words, first)
            if match is not None:
                yield match
            first = first + 1 if match is None else match.words.stop

    def log_prob(self, text: str) -> float:
        """How likely these words are in the language."""
        return float(self._log_probs(plain(string_array([text])))[0])

    def is_in_notes(self, text: str) -> bool:
        """Whether the notes have these words, written just so."""
        return re.search(rf"(?<!\w){re.escape(text)}(?!\w)", self._text) is not None

    def has_apart(self, words: Sequence[Word]) -> bool:
        """Whether the notes have these words with spaces between them, in any letter case."""
        pattern = " ".join(re.escape(word.key) for word in words)
        return re.search(rf"(?<!\w){pattern}(?!\w)", self._text, re.IGNORECASE) is not None

    def note(self, term: Term) -> tuple[str, str | None]:
        """The line of the notes that has the term, and its file."""
        return self.lines.texts[term.line].as_py(), self.lines.file_of(term.line)

    @cached_property
    def _text(self) -> str:
        return "\n".join(self.lines.texts.take(self.own_lines).to_pylist())

    @cached_property
    def _terms(self) -> dict[str, Term]:
        """By the key of each spoken form."""
        found = map(Term, *(self.table[name].to_pylist() for name in Term._fields))
        return dict(zip(map(_key, self.table["spoken"].to_pylist()), found, strict=True))

    def _longest(self, text: str, words: Sequence[Word], first: int) -> Match | None:
        found = None
        form = ""
        for last in range(first, min(len(words), first + _LONGEST_FORM)):
            word = words[last]
            if last > first:
                if not _WITHIN_A_TERM.fullmatch(text, words[last - 1].end, word.start):
                    break
                form += (
                    "" if has_unspaced_script(form[-1]) and has_unspaced_script(word.key) else " "
                )
            key = _POSSESSIVE.sub("", word.key)
            form += key
            if (term := self._terms.get(form)) is not None:
                end = word.end - (len(word.key) - len(key))
                found = Match(range(first, last + 1), words[first].start, end, term)
        return found
