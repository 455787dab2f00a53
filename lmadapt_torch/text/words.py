"""A text cut into words, with where each stands and what parts it from the one before."""

import unicodedata
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.strings import from_buffers, lower_case, normalise_text, to_numpy
from lmadapt_torch.text.scripts import has_letters, has_unspaced_script

HAN = r"\p{Han}"


class Gap(IntEnum):
    """What lies before a word. A replacement may reach across the first three."""

    APOSTROPHE = 0  # of a possessive 's, or of an elided l' or d'
    JOINED = 1  # a hyphen, an ampersand, the stop of an initial, or nothing at all
    SPACE = 2
    MARK = 3  # any other punctuation
    BREAK = 4  # a line feed, or the start of the text


class _Character(IntEnum):
    """The kinds of characters.

    A word is a run of one of the first three, or one Chinese character.
    """

    LETTER = 0  # or a digit, or a vowel sign
    HIRAGANA = 1
    KATAKANA = 2
    HAN = 3
    APOSTROPHE = 4
    HYPHEN = 5
    STOP = 6
    SPACE = 7
    LINE_FEED = 8
    OTHER = 9


_SIGNS = {
    **dict.fromkeys("'’ʼ", _Character.APOSTROPHE),
    **dict.fromkeys("-‐‑&·・", _Character.HYPHEN),
    **dict.fromkeys("\u200c\u200d", _Character.LETTER),
    "ー": _Character.KATAKANA,
    ".": _Character.STOP,
    "\n": _Character.LINE_FEED,
}
_SCRIPTS = {"CJK": _Character.HAN, "HIRAGANA": _Character.HIRAGANA, "KATAKANA": _Character.KATAKANA}


@dataclass(frozen=True)
class Words:
    """Each array is [words], unless it says otherwise."""

    starts: NDArray[np.int64]  # characters
    ends: NDArray[np.int64]
    gaps: NDArray[np.int64]  # see `Gap`
    forms: pa.Array  # [distinct words] as written
    form_ids: NDArray[np.int64]
    vocabulary: pa.Array  # [distinct words] in lower case, and in NFC
    ids: NDArray[np.int64]  # into the vocabulary
    line_ends: NDArray[np.int64]  # [line feeds] characters

    def __len__(self) -> int:
        return len(self.ids)

    @staticmethod
    def of(text: str) -> "Words":
        data = text.encode(errors="replace")
        kinds, bounds, runs = _runs(data.decode(), for_matching=False)
        starts = bounds[runs]
        ends = bounds[runs + 1]
        raw = np.frombuffer(data, np.uint8)
        first_bytes = np.append(np.flatnonzero(raw & 0xC0 != 0x80), len(raw))
        written = from_buffers(raw, first_bytes[bounds]).take(runs)
        encoded = written.dictionary_encode()
        form_ids = to_numpy(encoded.indices).astype(np.int64)
        lower = lower_case(normalise_text(encoded.dictionary))
        plain = pc.replace_substring(lower, "’", "'").dictionary_encode()
        return Words(
            starts=starts,
            ends=ends,
            gaps=_gaps(kinds, starts, ends),
            forms=encoded.dictionary,
            form_ids=form_ids,
            vocabulary=plain.dictionary,
            ids=to_numpy(plain.indices).astype(np.int64)[form_ids],
            line_ends=np.flatnonzero(kinds == _Character.LINE_FEED),
        )

    def matching(self, pattern: str) -> NDArray[np.bool_]:
        """True [words] where the word as written has the pattern."""
        return to_numpy(pc.match_substring_regex(self.forms, pattern))[self.form_ids]

    def written(self, numbers: NDArray[np.int64]) -> pa.Array:
        return self.forms.take(self.form_ids[numbers])


def word_spans(text: str) -> list[tuple[int, int]]:
    """Returns the characters of each word, as terms are matched.

    A clitic then stays with its word, and a script without spaces has a word in each character.
    """
    _, bounds, runs = _runs(text, for_matching=True)
    return list(zip(bounds[runs].tolist(), bounds[runs + 1].tolist(), strict=True))


def _runs(
    text: str, *, for_matching: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Returns the kinds [characters], the bounds [runs + 1] of their runs, and those of words."""
    codes = np.frombuffer(text.encode("utf-32-le", "replace"), np.uint32)
    kinds = _with_inner_apostrophes(_kinds(codes, for_matching), codes, for_matching)
    changes = (np.diff(kinds, prepend=-1) != 0) | (kinds == _Character.HAN)
    bounds = np.append(np.flatnonzero(changes), len(codes))
    return kinds, bounds, np.flatnonzero(kinds[bounds[:-1]] <= _Character.HAN)


def _kinds(codes: NDArray[np.uint32], for_matching: bool) -> NDArray[np.int64]:
    """The kind of each character. Only each distinct character takes a step in Python."""
    table = np.bincount(codes)
    distinct = np.flatnonzero(table)
    table[distinct] = [_kind(chr(code), for_matching) for code in distinct]
    return table[codes]


def _kind(character: str, for_matching: bool) -> _Character:
    if for_matching and has_letters(character) and has_unspaced_script(character):
        return _Character.HAN
    if character in _SIGNS:
        return _SIGNS[character]
    if unicodedata.category(character)[0] in "LMN":
        return _SCRIPTS.get(unicodedata.name(character, "?").split()[0], _Character.LETTER)
    return _Character.SPACE if character.isspace() else _Character.OTHER


def _with_inner_apostrophes(
    kinds: NDArray[np.int64], codes: NDArray[np.uint32], with_clitics: bool
) -> NDArray[np.int64]:
    """Counts the apostrophe of "don't" or "O'Brien" as a letter."""
    places = np.flatnonzero(kinds == _Character.APOSTROPHE)
    is_letter = np.append(
        kinds == _Character.LETTER, [False, False]
    )  # the padding serves both ends
    folded = np.append(codes, np.uint32(0)) | 0x20  # ASCII in lower case
    is_possessive = (folded[places + 1] == ord("s")) & ~is_letter[places + 2]
    is_elided = np.isin(folded[places - 1], [ord("d"), ord("l")]) & ~is_letter[places - 2]
    is_inner = (
        is_letter[places - 1]
        & is_letter[places + 1]
        & (with_clitics | ~(is_possessive | is_elided))
    )
    kinds[places[is_inner]] = _Character.LETTER
    return kinds


def _gaps(
    kinds: NDArray[np.int64], starts: NDArray[np.int64], ends: NDArray[np.int64]
) -> NDArray[np.int64]:
    before = np.append(0, ends)[:-1]
    sizes = starts - before

    def count(kind: _Character) -> NDArray[np.int64]:
        totals = np.append(0, (kinds == kind).cumsum())
        counts: NDArray[np.int64] = totals[starts] - totals[before]
        return counts

    spaces = count(_Character.SPACE)
    is_initial = ends - starts == 1
    is_stop = (
        (count(_Character.STOP) == 1) & (kinds[before] == _Character.STOP) & (sizes == spaces + 1)
    )
    is_apostrophe = (kinds[starts - 1] == _Character.APOSTROPHE) & (sizes == spaces + 1)
    choices = {
        Gap.BREAK: (count(_Character.LINE_FEED) > 0) | (np.arange(len(starts)) == 0),
        Gap.APOSTROPHE: is_apostrophe & ((spaces == 0) | is_initial),
        Gap.JOINED: (sizes == 0)
        | ((sizes == 1) & (kinds[before] == _Character.HYPHEN))
        | (is_stop & is_initial & np.roll(is_initial, 1)),
        Gap.SPACE: sizes == spaces,
    }
    return np.select(list(choices.values()), list(choices), Gap.MARK)
