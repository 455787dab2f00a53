"""A text with the times of its words, and editing the two together."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.transcript.words import TimedWord

_LEAST_CONFIDENCE = 2e-4  # confidences have three decimals, so that many a rare word has 0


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
