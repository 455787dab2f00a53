"""Timed words, and how a recogniser's timed tokens make them."""

import codecs
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from lmadapt_torch.files.strings import STRING
from lmadapt_torch.text.scripts import can_part, has_letters


class TimedWord(NamedTuple):
    word: str
    start: float  # seconds
    end: float
    confidence: float


class TimedToken(NamedTuple):
    spelling: bytes  # UTF-8, which may begin or end inside a character
    start: float  # seconds
    end: float
    log_prob: float


class _TokenCharacter(NamedTuple):
    text: str
    tokens: range  # those that hold its bytes


def words_of_tokens(tokens: Sequence[TimedToken]) -> tuple[str, list[TimedWord]]:
    """The text, and its words. A word's confidence is the probability of its tokens.

    In a script without spaces, a word is a token, or as many as make whole characters.
    Punctuation stays with its word, but adds nothing to its time: it aligns with the pause.
    """
    characters = list(_characters(tokens))
    words = []
    for word in _split(characters):
        spoken = [each for each in word if has_letters(each.text)] or word
        own = tokens[spoken[0].tokens.start : spoken[-1].tokens.stop]
        words.append(
            TimedWord(
                word="".join(each.text for each in word),
                start=own[0].start,
                end=own[-1].end,
                confidence=math.exp(sum(token.log_prob for token in own)),
            )
        )
    return " ".join("".join(each.text for each in characters).split()), words


def _characters(tokens: Sequence[TimedToken]) -> Iterator[_TokenCharacter]:
    """Bytes that make no character are dropped."""
    decoder = codecs.getincrementaldecoder("utf-8")(errors="ignore")
    first = 0
    for number, token in enumerate(tokens):
        if not decoder.getstate()[0]:
            first = number
        for character in decoder.decode(token.spelling):
            yield _TokenCharacter(character, range(first, number + 1))
            first = number


def _split(characters: Sequence[_TokenCharacter]) -> Iterator[list[_TokenCharacter]]:
    word: list[_TokenCharacter] = []
    for character in characters:
        is_space = character.text.isspace()
        if word and (is_space or _starts_word(word[-1], character)):
            yield word
            word = []
        if not is_space:
            word.append(character)
    if word:
        yield word


def _starts_word(before: _TokenCharacter, after: _TokenCharacter) -> bool:
    return before.tokens.stop <= after.tokens.start and can_part(before.text, after.text)


_WORD = pa.struct(zip(TimedWord._fields, [STRING, *[pa.float64()] * 3], strict=True))


def word_column(utterances: Iterable[Sequence[TimedWord]]) -> pa.Array:
    return pa.array(map(list, utterances), pa.large_list(_WORD))


def words_by_id(ids: pa.Array, column: pa.Array) -> dict[str, list[TimedWord]]:
    rows = zip(ids.to_pylist(), column.to_pylist(), strict=True)
    return {name: [TimedWord(**word) for word in row] for name, row in rows}
