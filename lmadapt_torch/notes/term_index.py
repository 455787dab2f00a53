"""Finding the notes' terms in a transcript, by any of their spoken forms."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.occurrences import Casing
from lmadapt_torch.notes.spoken_forms import plain, without_accents
from lmadapt_torch.notes.terms import Terms
from lmadapt_torch.text.scripts import has_unspaced_script
from lmadapt_torch.text.words import word_spans

_LONGEST_FORM = 20  # words, or characters of a script without spaces
_WITHIN_A_TERM = re.compile(r" *|[./&-]")


class Term(NamedTuple):
    written: str
    casing: Casing
    log_raise: float  # how far the notes raise this form of it; 0 if hardly at all
    is_listed: bool
    is_alias: bool
    line: int  # of the notes


class Word(NamedTuple):
    start: int
    end: int
    key: str  # in lower case, and without accents


class Match(NamedTuple):
    words: range
    start: int  # characters; a possessive 's is left out
    end: int
    term: Term


def keyed_words(text: str) -> list[Word]:
    return [Word(start, end, _key(text[start:end])) for start, end in word_spans(text)]


def of_zipf(frequency: float) -> float:
    """The log probability of a word that comes 10 ** frequency times in a billion."""
    return (frequency - 9) * math.log(10)


def _key(text: str) -> str:
    return without_accents(text.replace("’", "'").replace("İ", "i").lower())


def _has_words(text: str, words: str) -> bool:
    """Whether the text has these, and not only within longer words."""
    start = text.find(words)
    while start >= 0:
        end = start + len(words)
        if not re.search(r"\w", text[max(0, start - 1) : start] + text[end : end + 1]):
            return True
        start = text.find(words, start + 1)
    return False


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
        self._known_log_probs: dict[str, float] = {}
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
        if text not in self._known_log_probs:
            self._known_log_probs[text] = float(self._log_probs(plain(string_array([text])))[0])
        return self._known_log_probs[text]

    def is_in_notes(self, text: str) -> bool:
        """Whether the notes have these words, written just so."""
        return _has_words(self._text, text)

    def has_apart(self, words: Sequence[Word]) -> bool:
        """Whether the notes have these words with spaces between them, in any letter case."""
        return _has_words(self._lower_text, " ".join(word.key for word in words))

    def note(self, term: Term) -> tuple[str, str | None]:
        """The line of the notes that has the term, and its file."""
        return self.lines.texts[term.line].as_py(), self.lines.file_of(term.line)

    @cached_property
    def _text(self) -> str:
        return "\n".join(self.lines.texts.take(self.own_lines).to_pylist())

    @cached_property
    def _lower_text(self) -> str:
        return self._text.lower()

    @cached_property
    def _terms(self) -> dict[str, Term]:
        """The terms, by the key of each spoken form."""
        found = map(Term, *(self.table[name].to_pylist() for name in Term._fields))
        return dict(zip(map(_key, self.table["spoken"].to_pylist()), found, strict=True))

    @cached_property
    def _beginnings(self) -> set[str]:
        """The first words of the longer forms."""
        longer = (form for form in self._terms if " " in form or not form.isascii())
        text = "\n".join(longer)
        pairs = pairwise(word_spans(text))
        ends = (end for (_, end), (start, _) in pairs if "\n" not in text[end:start])
        return {text[text.rfind("\n", 0, end) + 1 : end] for end in ends}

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
            key = word.key.removesuffix("'s")
            form += key
            if (term := self._terms.get(form)) is not None:
                end = word.end - (len(word.key) - len(key))
                found = Match(range(first, last + 1), words[first].start, end, term)
            if form not in self._beginnings:
                break
        return found
