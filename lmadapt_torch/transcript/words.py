"""Timed words: how a recogniser's tokens make them, and editing them with their text."""

import codecs
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lmadapt_torch.files.strings import STRING
from lmadapt_torch.text.scripts import can_part, has_letters

_LEAST_CONFIDENCE = 2e-4  # confidences have three decimals, so that many a rare word has 0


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


class Edit(NamedTuple):
    start: int  # characters
    end: int
    new: str
    confidence: float | None = None  # of the new words, if it is not that of the old


@dataclass(frozen=True)
class TimedText:
    text: str
    words: tuple[TimedWord, ...] = ()  # each stands in the text, in order; or there are none

    @cached_property
    def spans(self) -> list[tuple[int, int]]:
        """The characters of each word."""
        spans = []
        end = 0
        for word in self.words:
            start = max(end, self.text.find(word.word, end))
            end = start + len(word.word)
            spans.append((start, end))
        return spans

    @property
    def confidences(self) -> NDArray[np.float32]:
        """Each character's confidence: that of its word, or NaN."""
        confidences = np.full(len(self.text), np.nan, np.float32)
        for (start, end), word in zip(self.spans, self.words, strict=True):
            confidences[start:end] = word.confidence
        return confidences

    def words_at(self, start: int, end: int) -> range:
        """The numbers of the words that overlap these characters."""
        first = sum(word_end <= start for _, word_end in self.spans)
        return range(first, max(first, sum(word_start < end for word_start, _ in self.spans)))

    def log_confidence(self, start: int, end: int) -> float:
        confidences = (self.words[number].confidence for number in self.words_at(start, end))
        return sum(math.log(max(confidence, _LEAST_CONFIDENCE)) for confidence in confidences)

    def edited(self, edits: Sequence[Edit]) -> "TimedText":
        """The edits must not overlap. New words share the time of those that they replace."""
        result = self
        for edit in sorted(edits, key=lambda edit: -edit.start):
            result = result._with(edit)
        return result

    def _with(self, edit: Edit) -> "TimedText":
        text = self.text[: edit.start] + edit.new + self.text[edit.end :]
        if not (numbers := self.words_at(edit.start, edit.end)):
            return TimedText(text, self.words)
        old = self.words[numbers.start : numbers.stop]
        before = self.text[self.spans[numbers[0]][0] : edit.start]
        after = self.text[edit.end : self.spans[numbers[-1]][1]]
        written = before + edit.new + after
        confidence = edit.confidence or min(word.confidence for word in old)
        parts = list(re.finditer(r"\S+", written))
        if len(parts) == len(old):
            times = [(word.start, word.end) for word in old]
        else:
            pace = (old[-1].end - old[0].start) / len(written)
            times = [
                (
                    round(old[0].start + pace * part.start(), 3),
                    round(old[0].start + pace * part.end(), 3),
                )
                for part in parts
            ]
        new = [
            TimedWord(part[0], start, end, round(confidence, 3))
            for part, (start, end) in zip(parts, times, strict=True)
        ]
        return TimedText(text, (*self.words[: numbers.start], *new, *self.words[numbers.stop :]))
