"""The words and phrases of some notes, each as it is written and as it may be spoken."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.files.strings import STRING, split_words, string_array, to_numpy
from lmadapt_torch.text.notes.note_lines import NoteLines
from lmadapt_torch.text.notes.numbers import number_words
from lmadapt_torch.text.notes.spoken_forms import UNSPACED, plain, spoken_forms

# A term's share of the speech is mass * count / (size + floor), so that short notes take little.
# The size is the words of prose, or the terms of a list.
PROSE_MASS = 0.15
_LIST_MASS = 0.1
_PROSE_FLOOR = 200
_LIST_FLOOR = 30
LONG_LIST = 10_000  # terms; see `list_share`
SHORTEST_WORD = 3  # bytes, of a word that is favoured alone
_LONGEST_TERM = 6  # words
_PAIR_COUNT = 0.3  # what a pair of Chinese characters counts for, since most pairs are no words

# A word with a spelling of its own: HL7, ClickHouse, ASP.NET, wav2vec, C++. But not 3rd or 10km.
_CODED = r"[^'’]\p{Lu}|\pL\d|\p{Lu}\pL*-\d{1,3}\b|\pL{2}\.\pL{2}|\pL[+#]+$"
_WORD_RULES = (
    (r"[^\pL\pM\pN'’.&+#\x{200C}\x{200D}-]+|--+|\.\.+", " "),
    *[(r"(\p{Ll}{2})-(\pL)|(\S)-(\p{Lu}?\p{Ll}{2})", r"\1\3 \2\4")] * 2,  # compounds
    (r"(\p{Ll}{2})\.(\p{Lu}\p{Ll})", r"\1 \2"),  # a stop that lost its space
    (r"(\p{Han}+|[\p{Katakana}ー]+|[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]+)", r" \1 "),
)
_WORD_EDGES = r"^[^\pL\pN]+|(?:['’][sS])?['’.&-]*$"

Sizes = TypeVar("Sizes", Tensor, NDArray[np.float64])


class Casing(IntEnum):
    """What the notes show of a term's capitals."""

    UNKNOWN = 0  # it stands only in headings, at the start of sentences, or in text of one case
    KNOWN = 1
    CODED = 2  # known, and not what a recogniser would write by itself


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
        """Without `with_words` there are only phrases, which is quicker for very long lists."""
        found = pa.concat_tables([_words(lines, with_words), _listed_phrases(lines)])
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
        shares = np.where(is_listed, list_share(sizes), PROSE_MASS / (sizes + _PROSE_FLOOR))
        shares *= to_numpy(table["count"].combine_chunks())
        table = table.drop_columns("count").append_column("share", pa.array(shares, pa.float64()))
        return Terms(table.combine_chunks(), lines)

    def column(self, name: str) -> NDArray[Any]:
        return to_numpy(self.table[name].combine_chunks())

    @property
    def spoken(self) -> pa.Array:
        return self.table["spoken"].combine_chunks()


def list_share(n_terms: Sizes) -> Sizes:
    """The probability of each term of a list.

    A very long list was not made for one recording, and something on it sounds like any word. So
    its mass fades, until at ten times `LONG_LIST` it changes next to nothing.
    """
    return _LIST_MASS / (n_terms + _LIST_FLOOR) / (1 + (n_terms / LONG_LIST) ** 2) ** 1.6


def _words(lines: NoteLines, with_plain: bool) -> pa.Table:
    """Each word of the notes, and each pair of neighbouring Chinese characters in prose."""
    rows = np.arange(len(lines.texts))
    if not with_plain:
        may_be_coded = pc.match_substring_regex(lines.texts, r"[\d.+#]|\p{Lu}.*\p{Lu}")
        rows = np.flatnonzero(to_numpy(may_be_coded) & ~lines.is_in_capitals)
    texts = lines.texts.take(rows)
    for pattern, replacement in _WORD_RULES:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    tokens, offsets = split_words(texts)
    encoded = tokens.dictionary_encode()
    distinct = pc.replace_substring_regex(encoded.dictionary, _WORD_EDGES, "")
    codes = to_numpy(encoded.indices)
    owners = rows.repeat(np.diff(offsets))

    def matching(pattern: str) -> NDArray[np.bool_]:
        found: NDArray[np.bool_] = to_numpy(pc.match_substring_regex(distinct, pattern))[codes]
        return found

    is_first = np.diff(owners, prepend=-1) > 0
    in_list = lines.is_term[owners]
    in_sentence = lines.is_sentence[owners]
    has_lower = lines.has_lower[owners]
    is_capitals = ~matching(r"\p{Ll}|\d")
    is_coded = matching(_CODED) & (~is_capitals | has_lower | in_list)
    is_own_capital = np.where(
        is_first, in_list & ~lines.starts_with_capital[owners], in_list | in_sentence
    )
    is_known = ~matching(r"\p{Lu}") | is_own_capital
    casing = np.where(is_coded, Casing.CODED, is_known) * lines.shows_case[owners]

    is_han = matching(r"^\p{Han}")
    is_kept = ~is_han & ~matching(r"^\p{Hiragana}") & matching(r"\pL")
    words = distinct.take(codes)
    table = _occurrences(lines, owners, words, casing).filter(is_kept)
    runs = np.flatnonzero(is_han & ~lines.is_listed[owners] & with_plain)
    return pa.concat_tables([table, _character_pairs(lines, owners[runs], words.take(runs))])


def _character_pairs(lines: NoteLines, rows: NDArray[np.int64], runs: pa.Array) -> pa.Table:
    tables = []
    for start in (0, 1):
        rests = pc.utf8_slice_codeunits(runs, start)
        pairs, offsets = split_words(pc.replace_substring_regex(rests, "..", r"\0 "))
        owners = rows.repeat(np.diff(offsets))
        tables.append(_occurrences(lines, owners, pairs, np.zeros_like(owners), _PAIR_COUNT))
    return pa.concat_tables(tables)


def _listed_phrases(lines: NoteLines) -> pa.Table:
    """The lines of lists that are more than one word."""
    is_phrase = pc.match_substring_regex(lines.texts, rf"\S[ /-]+\S|[{UNSPACED}]")
    is_long = pc.greater_equal(pc.count_substring(lines.texts, " "), _LONGEST_TERM)
    rows = np.flatnonzero(to_numpy(pc.and_not(is_phrase, is_long)) & lines.is_listed)
    texts = pc.replace_substring_regex(lines.texts.take(rows), r"^[^\pL\pN]+|[^\pL\pM\pN+#]+$", "")
    # Words with capitals may be a heading, unless one is a code or the list was given as one.
    is_coded = to_numpy(pc.match_substring_regex(texts, r"\pL \d+$|[^\s'’]\p{Lu}|\pL\d"))
    has_later_capital = to_numpy(pc.match_substring_regex(texts, r".\p{Lu}"))
    is_known = (lines.is_declared[rows] & has_later_capital) | (is_coded & lines.is_term[rows])
    return _occurrences(lines, rows, texts, is_known * lines.shows_case[rows] * Casing.CODED)


def _occurrences(
    lines: NoteLines,
    rows: NDArray[np.int64],
    written: pa.Array,
    casing: NDArray[np.int64],
    count: float = 1,
) -> pa.Table:
    return pa.table(
        {
            "piece": lines.pieces[rows],
            "is_listed": lines.is_listed[rows],
            "written": written,
            "casing": casing.astype(np.int64),
            "line": rows,
            "count": np.full(len(rows), count, np.float64),
        }
    )


def _merged(found: pa.Table) -> pa.Table:
    """One row for each term of a piece, written as it most often is where its capitals show."""
    found = found.append_column("shown", pc.greater(found["casing"], 0))
    sums = {"count": "sum", "shown": "sum", "casing": "max", "line": "min"}
    variants = _grouped(found, ["piece", "is_listed", "written"], sums)
    variants = variants.append_column("spoken", plain(variants["written"].combine_chunks()))
    signs = pc.replace_substring_regex(variants["written"], "[^+#]", "")  # C, C++ and C# differ
    variants = variants.append_column("signs", signs)
    variants = variants.sort_by([("shown", "descending"), ("count", "descending")])
    firsts = {"written": "first", "casing": "first", "line": "first", "count": "sum"}
    terms = _grouped(variants, ["piece", "is_listed", "spoken", "signs"], firsts)
    return terms.drop_columns("signs")


def _grouped(table: pa.Table, keys: list[str], functions: dict[str, str]) -> pa.Table:
    grouped = table.group_by(keys, use_threads=False).aggregate(list(functions.items()))
    columns = {name: grouped[f"{name}_{function}"] for name, function in functions.items()}
    return pa.table({key: grouped[key] for key in keys} | columns).combine_chunks()


def _with_spoken_forms(terms: pa.Table, language: str | None) -> pa.Table:
    """Only a distinct term with a code, a number or an accent takes a step in Python."""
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
    table = _occurrences(lines, rows, written, np.full(len(rows), Casing.CODED))
    table = table.append_column("spoken", string_array(form for _, _, form in entries))
    table = table.select(["piece", "is_listed", "spoken", "written", "casing", "line", "count"])
    always = pa.array(np.ones(len(rows), bool))
    return table.append_column("is_phrase", always).append_column("is_alias", always)
