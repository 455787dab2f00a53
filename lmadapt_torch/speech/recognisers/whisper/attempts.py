"""One search's result for a clip, and the ways in which it can have gone wrong."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmadapt_torch.speech.audio import Clip
from lmadapt_torch.speech.recognisers.protocol import NOTHING_SAID, Recognised
from lmadapt_torch.transcript import Hypothesis, TimedToken, TimedWord, words_of_tokens
from lmadapt_torch.transcript.scripts import has_letters

# These three are the thresholds of OpenAI's decoder.
_COMPRESSION_RATIO = 2.4
_NO_SPEECH_PROBABILITY = 0.6
_MEAN_LOG_PROB = -1.0
_LOOP_WINDOW = 160  # characters; in a whole segment, sound text would hide a loop of a few lines
# So many seconds of speech under one token were passed over: no syllable is that long.
_SKIPPED_SECONDS = 2.0
_LONGEST_HESITATION = 3.0
_FILLED_SHARE = 0.7
_LONGEST_WORD = 1.5  # seconds; without VAD, a word would take in the pause beside it
_SHORTEST_WORD = 0.02


@dataclass(frozen=True)
class Attempt:
    clip: Clip
    tokens: Sequence[TimedToken]  # with times in the clip; the last is the end of text
    no_speech_probability: float
    is_cut_off: bool  # by the limit on tokens

    @cached_property
    def recognised(self) -> Recognised:
        text, words = words_of_tokens(self.tokens)
        if self.is_silence or not has_letters(text):
            return NOTHING_SAID
        hypothesis = Hypothesis(text, {"score": self._log_prob})
        return Recognised((hypothesis,), tuple(map(self._placed, words)))

    @property
    def is_silence(self) -> bool:
        is_unsure = self._log_prob / len(self.tokens) < _MEAN_LOG_PROB
        return is_unsure and self.no_speech_probability > _NO_SPEECH_PROBABILITY

    @cached_property
    def is_loop(self) -> bool:
        return is_looping(self.recognised.text)

    @property
    def runs_on(self) -> bool:
        return self.is_loop or self.is_cut_off

    @property
    def skips_speech(self) -> bool:
        """Whether VAD found a stretch of speech that the text has no words for."""
        return self.clip.has_vad and self._longest_gap > _SKIPPED_SECONDS

    def is_mended_by(self, retry: Recognised) -> bool:
        """Whether to take the retry.

        After a skip, a retry must add about as much text as this speaker says in that time.

        If it adds less, the skip was a hesitation, and the text that had more context stands.
        """
        if self.runs_on:
            return True
        rate = len(retry.text) / self.clip.speech_seconds
        expected = rate * min(self._longest_gap, _LONGEST_HESITATION)
        return len(retry.text) - len(self.recognised.text) > _FILLED_SHARE * expected

    @cached_property
    def _longest_gap(self) -> float:
        """The most seconds of speech that any token spans."""
        bounds = [0, *(token.end for token in self.tokens)]
        return float(np.diff(self.clip.speech_before(bounds)).max())

    @property
    def _log_prob(self) -> float:
        return sum(token.log_prob for token in self.tokens)

    def _placed(self, word: TimedWord) -> TimedWord:
        word = self.clip.within_speech(word)
        start = max(word.start, word.end - _LONGEST_WORD)
        end = max(word.end, start + _SHORTEST_WORD)
        return self.clip.placed(word._replace(start=start, end=end))


def is_looping(text: str) -> bool:
    """Whether it, or a part of it, compresses too well to be speech.

    Each character becomes one byte first. In UTF-8, sound Bengali or Georgian compresses so well.
    """
    if not text:
        return False
    codes = np.unique(list(text), return_inverse=True)[1].astype(np.uint8).tobytes()
    starts = range(0, len(codes), _LOOP_WINDOW // 4)
    parts = (codes, *(codes[start : start + _LOOP_WINDOW] for start in starts))
    return any(len(part) / len(zlib.compress(part)) > _COMPRESSION_RATIO for part in parts)
