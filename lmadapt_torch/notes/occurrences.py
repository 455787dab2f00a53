"""Where words and phrases stand in the notes, and what each place shows of their capitals."""

from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.strings import split_words, to_numpy
from lmadapt_torch.notes.note_lines import NoteLines
from lmadapt_torch.text.scripts import UNSPACED

_LONGEST_TERM = 6  # words
_PAIR_COUNT = 0.3  # what a pair of Chinese characters counts for, since most pairs are no words

# A word with a spelling of its own: HL7, ClickHouse, ASP.NET, wav2vec, C++. But not 3rd or 10km.
_CODED = r"[^'’]\p{Lu}|\pL\d|\p{Lu}\pL*-\d{1,3}\b|\pL{2}\.\pL{2}|\pL[+#]+$"
_LONG_WORD = r"\pL{7}"  # too long for an acronym
_WORD_RULES = (
    (r":(\S|$)", r" \1"),
    (r":\s", " : "),  # a sentence may start after it
    (r"[^\pL\pM\pN'’.&+#:\x{200C}\x{200D}-]+|--+|\.\.+", " "),
    *[(r"(\p{Ll}{2})-(\pL)|(\S)-(\p{Lu}?\p{Ll}{2})", r"\1\3 \2\4")] * 2,  # compounds
    (r"(\p{Ll}{2})\.(\p{Lu}\p{Ll})", r"\1 \2"),  # a stop that lost its space
    (r"(\p{Han}+|[\p{Katakana}ー]+|[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]+)", r" \1 "),
)
_WORD_EDGES = r"^[^\pL\pN]+|(?:['’][sS])?['’.&-]*$"


class Casing(IntEnum):
    """What the notes show of a term's capitals."""

    UNKNOWN = 0  # it stands only in headings, at the start of sentences, or in text of one case
    KNOWN = 1
    CODED = 2  # known, and not what a recogniser would write by itself


def find_occurrences(lines: NoteLines, with_words: bool) -> pa.Table:
    """A table of `occurrences`. Plain words are sure to be there only `with_words`."""
    return pa.concat_tables([_words(lines, with_words), _listed_phrases(lines)])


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

    is_colon = to_numpy(pc.equal(encoded.dictionary, ":"))[codes]
    is_first = (np.diff(owners, prepend=-1) > 0) | np.roll(is_colon, 1)
    in_list = lines.is_term[owners]
    in_sentence = lines.is_sentence[owners]
    has_lower = lines.has_lower[owners]
    is_capitals = ~matching(r"\p{Ll}|\d")
    may_be_heading = is_capitals & matching(_LONG_WORD) & ~lines.is_declared[owners]
    in_list &= ~may_be_heading
    is_coded = matching(_CODED) & (~is_capitals | has_lower | in_list)
    is_coded &= ~may_be_heading | in_sentence
    in_list &= ~lines.is_in_title_case[owners]
    is_own_capital = np.where(
        is_first, in_list & ~lines.starts_with_capital[owners], in_list | in_sentence
    )
    is_known = ~matching(r"\p{Lu}") | is_own_capital
    casing = np.where(is_coded, Casing.CODED, is_known) * lines.shows_case[owners]

    is_han = matching(r"^\p{Han}")
    is_kept = ~is_han & ~matching(r"^\p{Hiragana}") & matching(r"\pL")
    words = distinct.take(codes)
    table = occurrences(lines, owners, words, casing).filter(is_kept)
    runs = np.flatnonzero(is_han & ~lines.is_listed[owners] & with_plain)
    return pa.concat_tables([table, _character_pairs(lines, owners[runs], words.take(runs))])


def _character_pairs(lines: NoteLines, rows: NDArray[np.int64], runs: pa.Array) -> pa.Table:
    tables = []
    for start in (0, 1):
        rests = pc.utf8_slice_codeunits(runs, start)
        pairs, offsets = split_words(pc.replace_substring_regex(rests, "..", r"\0 "))
        owners = rows.repeat(np.diff(offsets))
        tables.append(occurrences(lines, owners, pairs, np.zeros_like(owners), _PAIR_COUNT))
    return pa.concat_tables(tables)


def _listed_phrases(lines: NoteLines) -> pa.Table:
    """The lines of lists that are more than one word."""
    is_phrase = pc.match_substring_regex(lines.texts, rf"\S[ /-]+\S|[{UNSPACED}]")
    is_long = pc.greater_equal(pc.count_substring(lines.texts, " "), _LONGEST_TERM)
    rows = np.flatnonzero(to_numpy(pc.and_not(is_phrase, is_long)) & lines.is_listed)
    texts = pc.replace_substring_regex(lines.texts.take(rows), r"^[^\pL\pN]+|[^\pL\pM\pN+#]+$", "")
    # Words with capitals may be a heading, unless one is a code or the list was given as one.
    is_coded = to_numpy(
        pc.match_substring_regex(texts, r"\pL \d+$|[^\s'’-]\p{Lu}|^\pL-\p{Lu}|\pL\d")
    )
    has_later_capital = to_numpy(pc.match_substring_regex(texts, r".\p{Lu}"))
    is_known = lines.is_declared[rows] & has_later_capital & ~lines.is_in_title_case[rows]
    is_known |= is_coded & lines.is_term[rows]
    return occurrences(lines, rows, texts, is_known * lines.shows_case[rows] * Casing.CODED)


def occurrences(
    lines: NoteLines,
    rows: NDArray[np.int64],
    written: pa.Array,
    casing: NDArray[np.int64],
    count: float = 1,
) -> pa.Table:
    """A table of terms that stand in these rows of the lines."""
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
