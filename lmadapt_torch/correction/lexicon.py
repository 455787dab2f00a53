"""The terms that may replace a transcript's words, with what the notes show of each."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.passage import MAX_SPAN, Ngrams, Passage, Spelled
from lmadapt_torch.correction.similarity import Patterns
from lmadapt_torch.correction.spellings import MAX_SYMBOLS
from lmadapt_torch.files.strings import join, lower_case, string_array, to_numpy
from lmadapt_torch.notes.occurrences import Casing
from lmadapt_torch.notes.term_index import Term, TermIndex, of_zipf
from lmadapt_torch.notes.terms import grouped, prose_share
from lmadapt_torch.tensors import to_host
from lmadapt_torch.text.words import Gap

RARE = of_zipf(3.8)  # a rarer word is a term, wherever it stands
_COMMON = of_zipf(5.3)  # and a commoner one never is
_COLUMNS = ["spoken", "written", "casing", "is_listed", "share", "line"]
_NAME = of_zipf(3.0)  # two capitalised words are a name if one is rarer
_LEAST_RAISE = math.log(2)
_MIN_LETTERS = 2
# What prose has that is no term: initials, and quantities and dates such as 1.2M or Mar-18.
_NO_TERM = r"(?:^|[ .])\pL\.|^\d|^\pL{1,2}\PL*\d\PL*\pL?$|^\p{Lu}\p{Ll}{2}-\d|^\p{Lu}?\p{Ll}{3,}\d$"
_LETTER_NAMES = {
    **{letter: f"{letter}ee" for letter in "bcdegptvz"},
    **{letter: f"e{letter}" for letter in "flmnsx"},
    "a": "ay",
    "h": "aitch",
    "i": "eye",
    "j": "jay",
    "k": "kay",
    "o": "oh",
    "q": "kyu",
    "r": "ar",
    "u": "yu",
    "w": "dubya",
    "y": "why",
}


@dataclass(frozen=True)
class TermLexicon:
    """An entry for each way to say each term. Each tensor is [entries]."""

    table: pa.Table  # of the `_COLUMNS`; see `Terms`
    notes: Passage
    written: Passage  # a line for each entry
    spoken: Passage

    def __len__(self) -> int:
        return len(self.table)

    @staticmethod
    def of(
        index: TermIndex, language: Language, device: torch.device, foreign: Language | None = None
    ) -> "TermLexicon":
        """`foreign` is the language of the notes, if it is not that of the speech."""
        lines = index.lines.texts.take(index.own_lines)
        notes = Passage.of_lines(lines, language, device)
        own = index.table.filter(pc.invert(index.table["is_alias"])).select(_COLUMNS)
        table = _merged(pa.concat_tables([_names(notes, index).cast(own.schema), own]))
        table = table.filter(_is_term(table, language, foreign))
        if language.code == "en":
            table = pa.concat_tables([table, _by_letter_names(table)])
        written, spoken = (
            Passage.of_lines(table[name].combine_chunks(), language, device)
            for name in ("written", "spoken")
        )
        return TermLexicon(table, notes, written, spoken)

    def terms(self, entries: Tensor) -> list[Term]:
        return [
            Term(row["written"], Casing(row["casing"]), 0, row["is_listed"], False, row["line"])
            for row in self.table.take(to_host(entries)).to_pylist()
        ]

    def column(self, name: str) -> Tensor:
        return self.notes.tensor(_column(self.table, name))

    @cached_property
    def spelled(self) -> Spelled:
        return self.spoken.spelled(self.spoken.lines)

    @cached_property
    def patterns(self) -> tuple[Patterns, ...]:
        """The terms' patterns, in the order of `Spelled`."""
        return tuple(map(Patterns.of, self.spelled))

    @cached_property
    def ngrams(self) -> Ngrams:
        return self.written.ngrams(self.written.lines)

    @cached_property
    def log_probs(self) -> Tensor:
        """The terms' log probabilities in the language at large."""
        return self.written.sums(self.written.log_probs, self.written.lines)

    @cached_property
    def log_shares(self) -> Tensor:
        """The terms' log shares of the notes."""
        return self.column("share").log().float()


def _column(table: pa.Table, name: str) -> NDArray[Any]:
    return to_numpy(table[name].combine_chunks())


def _is_term(table: pa.Table, language: Language, foreign: Language | None) -> NDArray[np.bool_]:
    """True for what is rare, or much raised by the notes, or a listed name.

    Of notes in a foreign language, only what has a capital and is rare there too is a term.
    """
    written = table["written"].combine_chunks()

    def matching(pattern: str) -> NDArray[np.bool_]:
        return to_numpy(pc.match_substring_regex(written, pattern))

    passage = Passage.of_lines(written, language, torch.device("cpu"))
    log_probs = to_host(passage.sums(passage.log_probs, passage.lines))
    is_listed = _column(table, "is_listed")
    has_capital = matching(r"\p{Lu}")
    is_raised = np.log(_column(table, "share")) - log_probs > _LEAST_RAISE
    is_term = (log_probs < RARE) | ((is_raised | (is_listed & has_capital)) & (log_probs < _COMMON))
    is_term &= is_listed | ~matching(_NO_TERM)
    if foreign is not None:
        abroad = replace(passage, language=foreign)
        is_term &= has_capital & (to_host(abroad.sums(abroad.log_probs, abroad.lines)) < _NAME)
    sizes = to_host(passage.lines.sizes)
    letters = to_numpy(pc.utf8_length(pc.replace_substring(table["spoken"], " ", "")))
    fits = (letters >= _MIN_LETTERS) & (letters < MAX_SYMBOLS)
    return np.array(is_term & fits & (sizes > 0) & (sizes <= MAX_SPAN))


def _by_letter_names(table: pa.Table) -> pa.Table:
    """Another row for each short acronym, as English spells it out: LNG may sound like elengi."""
    is_acronym = pc.match_substring_regex(table["written"], r"^[A-Z]{2,4}$")
    acronyms = table.filter(pc.and_(is_acronym, pc.equal(table["casing"], Casing.CODED)))
    names = str.maketrans({letter.upper(): name for letter, name in _LETTER_NAMES.items()})
    spoken = string_array(each.translate(names) for each in acronyms["written"].to_pylist())
    return acronyms.set_column(_COLUMNS.index("spoken"), "spoken", spoken)


def _names(notes: Passage, index: TermIndex) -> pa.Table:
    """A row for each place in prose where two words always have capitals, and one is rare."""
    words = notes.words
    lines = index.own_lines[to_host(notes.line_numbers)]
    is_part = words.matching(r"^\p{Lu}\pL*\p{Ll}$") & ~index.lines.is_listed[lines]
    in_lower_case = np.bincount(words.ids, words.matching(r"^\p{Ll}"), len(words.vocabulary))
    is_part &= in_lower_case[words.ids] == 0
    is_rare = to_host(notes.log_probs) < _NAME
    is_pair = is_part[:-1] & is_part[1:] & (words.gaps[1:] == Gap.SPACE)
    firsts = np.flatnonzero(is_pair & (is_rare[:-1] | is_rare[1:]))
    written = join([words.written(firsts), words.written(firsts + 1)], " ")
    return pa.table(
        {
            "spoken": lower_case(written),
            "written": written,
            "casing": np.full(len(firsts), Casing.KNOWN),
            "is_listed": np.zeros(len(firsts), bool),
            "share": prose_share(index.lines.sizes[lines[firsts]]),
            "line": lines[firsts],
        }
    )


def _merged(table: pa.Table) -> pa.Table:
    """One row for each term and form. The last row that has it says how it is written."""
    table = table.append_column("term", lower_case(table["written"].combine_chunks()))
    table = table.sort_by([("casing", "ascending"), ("is_listed", "ascending")])
    functions = {"written": "last", "casing": "max", "is_listed": "any", "share": "sum"}
    table = grouped(table, ["term", "spoken"], functions | {"line": "last"})
    table = table.append_column("letters", pc.replace_substring(table["spoken"], " ", ""))
    return grouped(table, ["term", "letters"], dict.fromkeys(_COLUMNS, "first")).select(_COLUMNS)
