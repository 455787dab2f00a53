"""The words and phrases of some notes, each as it is written and as it may be spoken."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.files.strings import STRING, string_array, to_numpy
from lmadapt_torch.notes.note_lines import NoteLines
from lmadapt_torch.notes.numbers import number_words
from lmadapt_torch.notes.occurrences import Casing, find_occurrences, occurrences
from lmadapt_torch.notes.spoken_forms import plain, spoken_forms
from lmadapt_torch.text.scripts import UNSPACED

# A term's share of the speech is mass * count / (size + floor), so that short notes take little.
# The size is the words of prose, or the terms of a list.
PROSE_MASS = 0.15
_LIST_MASS = 0.1
_PROSE_FLOOR = 200
_LIST_FLOOR = 30
LONG_LIST = 10_000  # terms; see `list_share`
SHORTEST_WORD = 3  # bytes, of a word that is favoured alone
Sizes = TypeVar("Sizes", Tensor, NDArray[np.float64])

UNKNOWN_LOG_PROB = -16.0  # of any one word outside the vocabulary, as a unigram
_LEAST_RAISE = math.log(3)  # any two texts differ so much in their common words
_MAX_RAISE = 10.0


@dataclass(frozen=True)
class Terms:
    """A table with a row for each spoken form of each term of each piece of the notes.

    Its columns are `piece`, `spoken`, `written`, `casing`, `share` (see `PROSE_MASS`), `is_listed`,
    `is_phrase` (false for a word's own plain form), `is_alias` (the user said that it sounds so),
    and `line`, the first of the `lines` that has it.
    """

    table: pa.Table
    lines: NoteLines

    @staticmethod
    def of(lines: NoteLines, language: str | None, *, with_words: bool) -> "Terms":
        """Finds the terms of the notes.

        Without `with_words` there are only phrases, which is quicker for very long lists.
        """
        found = find_occurrences(lines, with_words)
        table = pa.concat_tables(
            [_with_spoken_forms(_merged(found), language), _aliases(lines, language)]
        )
        spoken = table["spoken"]
        is_number = pc.or_(
            pc.is_in(spoken, string_array(number_words(language))),
            pc.invert(pc.match_substring_regex(spoken, r"\pL")),
        )
        is_short = pc.less(pc.binary_length(spoken), SHORTEST_WORD)
        is_short = pc.and_(is_short, pc.not_equal(table["casing"], Casing.CODED))
        is_one_letter = pc.less(pc.utf8_length(spoken), 2)
        is_kept = pc.invert(pc.or_(pc.or_(is_number, is_short), is_one_letter))
        table = table.filter(is_kept if with_words else pc.and_(is_kept, table["is_phrase"]))

        rows = to_numpy(table["line"].combine_chunks())
        is_listed = lines.is_listed[rows]
        sizes = lines.sizes[rows]
        shares = np.where(is_listed, list_share(sizes), prose_share(sizes))
        shares *= to_numpy(table["count"].combine_chunks())
        table = table.drop_columns("count").append_column("share", pa.array(shares, pa.float64()))
        return Terms(table.combine_chunks(), lines)

    def column(self, name: str) -> NDArray[Any]:
        return to_numpy(self.table[name].combine_chunks())

    @property
    def spoken(self) -> pa.Array:
        return self.table["spoken"].combine_chunks()


def prose_share(n_words: NDArray[np.float64]) -> NDArray[np.float64]:
    """The probability of a word that stands once in prose of this length."""
    return PROSE_MASS / (n_words + _PROSE_FLOOR)


def list_share(n_terms: Sizes) -> Sizes:
    """The probability of each term of a list.

    A very long list was not made for one recording, and something on it sounds like any word. So
    its mass fades, until at ten times `LONG_LIST` it changes next to nothing.
    """
    length = n_terms / LONG_LIST
    fading = (1 + length**2) ** 1.6 * (1 + (length / 4) ** 8)
    return _LIST_MASS / (n_terms + _LIST_FLOOR) / fading


def _merged(found: pa.Table) -> pa.Table:
    """One row for each term of a piece, written as it most often is where its capitals show."""
    found = found.append_column("shown", pc.greater(found["casing"], 0))
    sums = {"count": "sum", "shown": "sum", "casing": "max", "line": "min"}
    variants = grouped(found, ["piece", "is_listed", "written"], sums)
    variants = variants.append_column("spoken", plain(variants["written"].combine_chunks()))
    signs = pc.replace_substring_regex(variants["written"], "[^+#]", "")  # C, C++ and C# differ
    variants = variants.append_column("signs", signs)
    variants = variants.sort_by([("shown", "descending"), ("count", "descending")])
    firsts = {"written": "first", "casing": "first", "line": "first", "count": "sum"}
    terms = grouped(variants, ["piece", "is_listed", "spoken", "signs"], firsts)
    return terms.drop_columns("signs")


def grouped(table: pa.Table, keys: list[str], functions: dict[str, str]) -> pa.Table:
    """A row for each value of the keys. Each other column is aggregated by its function."""
    groups = table.group_by(keys, use_threads=False).aggregate(list(functions.items()))
    columns = {name: groups[f"{name}_{function}"] for name, function in functions.items()}
    return pa.table({key: groups[key] for key in keys} | columns).combine_chunks()


def _with_spoken_forms(terms: pa.Table, language: str | None) -> pa.Table:
    """Adds the terms' spoken forms.

    Only a distinct term with a code, a number or an accent takes a step in Python.
    """
    written = terms["written"].combine_chunks()
    is_coded = terms["casing"].to_numpy() == Casing.CODED
    has_number = pc.and_(pc.match_substring_regex(written, r"\d"), terms["is_listed"])
    has_accent = pc.match_substring_regex(written, r"[\x{C0}-\x{24F}ёЁ]")
    is_special = is_coded | pc.or_(has_number, has_accent).to_numpy()
    ordinary = terms.filter(~is_special)
    special = terms.filter(is_special)

    encoded = special["written"].combine_chunks().dictionary_encode()
    by_term = spoken_forms(encoded.dictionary.to_pylist(), language)
    forms = pa.array(by_term, pa.large_list(STRING)).take(encoded.indices)
    expanded = special.take(pc.list_parent_indices(forms))
    is_own = pc.equal(expanded["spoken"], forms.flatten())
    is_own = pc.and_not(is_own, pc.match_substring_regex(expanded["written"], r"\d"))
    expanded = expanded.set_column(expanded.column_names.index("spoken"), "spoken", forms.flatten())

    table = pa.concat_tables([ordinary, expanded])
    is_other = np.append(np.zeros(len(ordinary), bool), ~is_own.to_numpy())
    is_several = pc.match_substring_regex(table["spoken"], rf"[ {UNSPACED}]").to_numpy()
    table = table.append_column("is_phrase", pa.array(is_other | is_several))
    return table.append_column("is_alias", pa.array(np.zeros(len(table), bool)))


def _aliases(lines: NoteLines, language: str | None) -> pa.Table:
    """The forms that the user gave. They are written by hand, and so are few."""
    by_sound = spoken_forms([sound for _, _, sound in lines.sounds], language)
    entries = [
        (row, term, form)
        for (row, term, _), forms in zip(lines.sounds, by_sound, strict=True)
        for form in forms
    ]
    rows = np.array([row for row, _, _ in entries], np.int64)
    written = string_array(term for _, term, _ in entries)
    table = occurrences(lines, rows, written, np.full(len(rows), Casing.CODED))
    table = table.append_column("spoken", string_array(form for _, _, form in entries))
    table = table.select(["piece", "is_listed", "spoken", "written", "casing", "line", "count"])
    always = pa.array(np.ones(len(rows), bool))
    return table.append_column("is_phrase", always).append_column("is_alias", always)


def log_raises(shares: NDArray[np.float64], log_probs: NDArray[np.float64]) -> NDArray[np.float64]:
    """log(1 + share in the notes / probability without them): how far the notes raise a term."""
    raises: NDArray[np.float64] = np.logaddexp(0, np.log(shares) - log_probs)
    return np.where(raises >= _LEAST_RAISE, raises.clip(max=_MAX_RAISE), 0)
