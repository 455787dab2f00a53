"""A clip's searches: their tokens' times, and retries where a text loops or skips speech."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.errors import notice
from lmadapt_torch.progress import clock_time
from lmadapt_torch.recognisers.audio.clips import Clip
from lmadapt_torch.recognisers.protocol import (
    NOTHING_SAID,
    EncoderOutput,
    Fusion,
    Recognised,
    SearchOptions,
)
from lmadapt_torch.recognisers.whisper.filters import LogitFilter, ShallowFusion, forbid_loops
from lmadapt_torch.recognisers.whisper.special_tokens import SpecialTokens
from lmadapt_torch.tensors import slices
from lmadapt_torch.text.scripts import has_letters
from lmadapt_torch.transcript import Hypothesis, TimedToken, TimedWord, join_texts, words_of_tokens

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

_SHORTEST_SPLIT = 1 / 5  # of the window: a shorter clip is not halved again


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


def token_bounds(queries: Tensor, keys: Tensor, n_tokens: Tensor, n_frames: Tensor) -> Tensor:
    """The frame [clips, tokens + 1] at which each token begins, and the end of the last.

    The alignment heads' queries are [clips, tokens, heads, size], and their keys [clips, heads,
    frames, size]. Each clip has n_tokens and n_frames [clips].
    """
    is_padding = torch.arange(keys.shape[2], device=keys.device) >= n_frames[:, None, None]
    weights = torch.zeros((*queries.shape[:2], keys.shape[2]), device=keys.device)
    for query, key in zip(queries.unbind(2), keys.unbind(1), strict=True):
        logits = query.float() @ key.float().mT / keys.shape[3] ** 0.5
        weights += logits.masked_fill(is_padding, -torch.inf).softmax(2)
    return monotonic_bounds(weights, n_tokens, n_frames)


def monotonic_bounds(weights: Tensor, n_tokens: Tensor, n_frames: Tensor) -> Tensor:
    """Parts the frames among the tokens, in order, so as to keep the most weight.

    The weights are [rows, tokens, frames], and the offsets [rows, tokens + 1]. The recursion is
    best[t, f] = max over g <= f of best[t - 1, g] + sum(weights[t, g:f]).
    """
    is_token = torch.arange(weights.shape[1], device=weights.device) < n_tokens[:, None]
    sums = pad(weights.cumsum(2), (1, 0)).where(is_token[:, :, None], 0)
    best = sums[:, 0]
    origins = [torch.zeros_like(best, dtype=torch.int64)]
    for row in sums.unbind(1)[1:]:
        best, origin = (best - row).cummax(1)
        best += row
        origins.append(origin)
    bounds = [n_frames[:, None]]
    for origin in reversed(origins):
        bounds.append(origin.gather(1, bounds[-1]))
    return torch.cat(bounds[::-1], 1)


class Searcher(Protocol):
    max_seconds: float
    specials: SpecialTokens

    def encode(self, clips: Sequence[Clip]) -> list[EncoderOutput]: ...

    def search(
        self,
        outputs: Sequence[EncoderOutput],
        options: SearchOptions,
        filter_sets: Sequence[Sequence[LogitFilter]],
    ) -> list[list[Attempt]]: ...


def with_retries(
    whisper: Searcher,
    outputs: Sequence[EncoderOutput],
    options: SearchOptions,
    fusions: Sequence[Fusion | None],
) -> list[list[Recognised]]:
    """For each clip, a result under each of the fusions. The first decides what is tried again.

    A loop under fusion gives way to Whisper's own text. Any other faulty clip is decoded as two
    halves, and a loop in one that is too short for that is forbidden token by token.
    """
    end = whisper.specials.end
    filter_sets = [
        []
        if fusion is None
        else [ShallowFusion(fusion.scorer, fusion.context_ids, options.beam, end)]
        for fusion in fusions
    ]
    attempts = whisper.search(outputs, options, filter_sets)
    results = [[(own[0] if each.runs_on else each).recognised for each in own] for own in attempts]
    to_unbias = []
    to_halve = []
    to_constrain = []
    for row, (attempt, *_) in enumerate(attempts):
        can_halve = attempt.clip.seconds >= _SHORTEST_SPLIT * whisper.max_seconds
        if attempt.is_loop and fusions[0] is not None:
            to_unbias.append(row)
        elif can_halve and (attempt.runs_on or attempt.skips_speech):
            to_halve.append(row)
        elif attempt.runs_on:
            to_constrain.append(row)

    if to_unbias:
        retried = with_retries(whisper, [outputs[row] for row in to_unbias], options, [None])
        for row, (result,) in zip(to_unbias, retried, strict=True):
            results[row] = [result] * len(fusions)
    if to_constrain:
        looping = [outputs[row] for row in to_constrain]
        constrained = whisper.search(looping, options, [[forbid_loops]])
        for row, (attempt,) in zip(to_constrain, constrained, strict=True):
            result = _given_up(attempt.clip) if attempt.is_loop else attempt.recognised
            results[row] = [result] * len(fusions)
    for part in slices(len(to_halve), max(1, len(outputs) // 2)):  # no batch grows
        rows = to_halve[part]
        halves = [whisper.encode([half])[0] for row in rows for half in outputs[row].clip.halves()]
        doubled = [fusion and fusion.of_clips(sorted([*rows, *rows])) for fusion in fusions]
        retried = with_retries(whisper, halves, options, doubled)
        for row, firsts, seconds in zip(rows, retried[::2], retried[1::2], strict=True):
            joined = list(map(_joined, firsts, seconds))
            if attempts[row][0].is_mended_by(joined[0]):
                results[row] = joined
    return results


def _given_up(clip: Clip) -> Recognised:
    span = f"{clock_time(clip.start)} to {clock_time(clip.end)}"
    notice(f"from {span} of a recording, Whisper only repeats itself, so that part has no words.")
    return NOTHING_SAID


def _joined(first: Recognised, second: Recognised) -> Recognised:
    if not (first.text and second.text):
        return first if first.text else second
    score = first.hypotheses[0].scores["score"] + second.hypotheses[0].scores["score"]
    hypothesis = Hypothesis(join_texts([first.text, second.text]), {"score": score})
    return Recognised((hypothesis,), first.words + second.words)
