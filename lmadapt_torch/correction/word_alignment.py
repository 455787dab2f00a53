"""Aligning two transcripts of the same speech by their letters and digits."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

from anyascii import anyascii

from lmadapt_torch.errors import import_extra


def common_cuts(old: Sequence[str], new: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of word numbers at which the alignment is between words in both.

    Equal words are aligned first, and then the letters of what lies between them.
    """
    opcodes = _distances().Levenshtein.opcodes
    anchors = [
        (top + step, left + step)
        for tag, top, bottom, left, _ in opcodes(old, new)
        if tag == "equal"
        for step in range(bottom - top)
    ]
    cuts = []
    for (above, left), (below, right) in pairwise([(-1, -1), *anchors, (len(old), len(new))]):
        olds = old[above + 1 : below]
        news = new[left + 1 : right]
        old_numbers = _numbers_by_place(olds, above + 1)
        new_numbers = _numbers_by_place(news, left + 1)
        cuts += [
            (old_numbers[down], new_numbers[across])
            for down, across in _path(opcodes("".join(olds), "".join(news)))
            if down in old_numbers and across in new_numbers
        ]
    return cuts


def similarity(old: str, new: str) -> float:
    """The share of their letters that match, in Latin letters: for Chinese, in pinyin."""
    return float(_distances().Indel.normalized_similarity(letters_of(old), letters_of(new)))


def letters_of(text: str) -> str:
    """Returns its letters and digits, in the Latin alphabet and in lower case."""
    return re.sub(r"[^a-z0-9]", "", anyascii(text).lower())


def _distances() -> Any:
    return import_extra("rapidfuzz.distance", "notes", "merging two passes")


def _numbers_by_place(words: Sequence[str], first: int) -> dict[int, int]:
    """The number of the word that starts at each place of their letters."""
    places = accumulate(map(len, words), initial=0)
    return {place: number for number, place in enumerate(places, first)}


def _path(blocks: Sequence[tuple[str, int, int, int, int]]) -> Iterator[tuple[int, int]]:
    """Each pair of places in the two strings that an alignment passes through."""
    yield 0, 0
    for _, top, bottom, left, right in blocks:
        for step in range(1, 1 + max(bottom - top, right - left)):
            yield min(top + step, bottom), min(left + step, right)
