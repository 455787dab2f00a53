"""Packing a recording's speech into clips that fill a recogniser's window."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.speech.audio.samples import Audio
from lmadapt_torch.speech.audio.vad import (
    FRAME_RATE,
    NO_FRAMES,
    Frames,
    frames_of,
    with_speech_probabilities,
)
from lmadapt_torch.transcript import TimedWord

_SILENCE = 3e-4  # the loudest sample, of 1
# A frame is speech if the mean probability around it reaches this. Silero's own threshold is 0.5
# to begin and 0.35 to go on; a missed word costs more here than a kept noise.
_SPEECH = 0.35
# These are in frames.
_SMOOTHING = 5
_PADDING = round(0.5 * FRAME_RATE)  # kept on each side of speech
_LONGEST_KEPT_PAUSE = round(2 * FRAME_RATE)  # a quiet word may hide in a shorter one
_PAUSE = round(0.6 * FRAME_RATE)  # a longer pause is no better a place to cut
_PAUSE_BETWEEN_WORDS = round(0.15 * FRAME_RATE)  # no word has one within it
_REACH = _LONGEST_KEPT_PAUSE + _SMOOTHING  # how far away speech can affect a frame
_LOUDNESS_RANGE = 30  # dB below a clip's loud frames, at which a frame counts as silent
# The cost of an empty window, where that of cutting in mid-word is about 1.
_UNFILLED = 0.4


@dataclass(frozen=True, eq=False)
class Clip:
    """The audio of one segment. Long pauses may have been taken out of it."""

    frames: Frames
    has_vad: bool  # without it, every frame counts as speech

    @property
    def samples(self) -> Audio:
        return self.frames.samples.reshape(-1)

    @property
    def seconds(self) -> float:
        return len(self.frames.numbers) / FRAME_RATE

    @property
    def start(self) -> float:
        """In seconds from the start of the recording."""
        return int(self.frames.numbers[0]) / FRAME_RATE

    @property
    def end(self) -> float:
        return int(self.frames.numbers[-1] + 1) / FRAME_RATE

    @cached_property
    def is_speech(self) -> NDArray[np.bool_]:
        """[frames]"""
        return _is_speech(self.frames.speech)

    @property
    def speech_seconds(self) -> float:
        return int(self.is_speech.sum()) / FRAME_RATE

    def halves(self) -> tuple["Clip", "Clip"]:
        """Cuts it at the best pause near its middle."""
        size = len(self.frames.numbers)
        cut = _best_cut(self.frames, size // 4, size - size // 4, size // 2)
        return self._part(slice(cut)), self._part(slice(cut, None))

    def after(self, seconds: float) -> "Clip":
        """Without what lies before this time in the recording."""
        first = int(np.searchsorted(self.frames.numbers, round(seconds * FRAME_RATE)))
        return self._part(slice(first, None))

    def speech_before(self, times: Sequence[float]) -> NDArray[np.float64]:
        """The seconds of speech before each of these times in the clip."""
        sums = np.append(0, self.is_speech.cumsum()) / FRAME_RATE
        return np.asarray(np.interp(times, np.arange(len(sums)) / FRAME_RATE, sums))

    def within_speech(self, word: TimedWord) -> TimedWord:
        """Narrows a word's times in the clip to its longest stretch of speech."""
        first = int(word.start * FRAME_RATE)
        frames = first + np.flatnonzero(self.is_speech[first : round(word.end * FRAME_RATE)])
        if not len(frames):
            return word
        pauses = np.flatnonzero(np.diff(self.frames.numbers[frames]) > _PAUSE_BETWEEN_WORDS)
        longest = max(np.split(frames, pauses + 1), key=len)
        return word._replace(
            start=max(word.start, int(longest[0]) / FRAME_RATE),
            end=min(word.end, int(longest[-1] + 1) / FRAME_RATE),
        )

    def placed(self, word: TimedWord) -> TimedWord:
        """Turns a word's times in the clip into times in the recording."""
        numbers = self.frames.numbers
        middle = min(int((word.start + word.end) / 2 * FRAME_RATE), len(numbers) - 1)
        shift = int(numbers[middle] - middle) / FRAME_RATE
        return TimedWord(
            word=word.word,
            start=round(word.start + shift, 3),
            end=round(word.end + shift, 3),
            confidence=round(word.confidence, 3),
        )

    def _part(self, frames: slice) -> "Clip":
        return Clip(self.frames.at(frames), self.has_vad)


def clips_of(
    blocks: Iterable[Audio], max_seconds: float, *, vad: bool, speech_only: bool
) -> Iterator[Clip]:
    """Cuts 16 kHz samples at pauses, as near to `max_seconds` as those allow.

    With `vad`, Silero VAD helps to find the pauses; with `speech_only` too, what is not speech is
    taken out first. Silent clips are always left out.
    """
    stream = frames_of(blocks)
    if vad:
        stream = with_speech_probabilities(stream)
    if vad and speech_only:
        stream = _without_long_pauses(stream)
    for clip in _packed(stream, int(max_seconds * FRAME_RATE), vad):
        if np.abs(clip.samples).max() >= _SILENCE and (clip.speech_seconds or not speech_only):
            yield clip


def _without_long_pauses(stream: Iterable[Frames]) -> Iterator[Frames]:
    held = NO_FRAMES
    n_decided = 0  # the first frames that are held only as context
    for frames in stream:
        held = held.followed_by(frames)
        stop = max(n_decided, len(held.numbers) - _REACH)
        yield held.at(n_decided + np.flatnonzero(_is_kept(held.speech)[n_decided:stop]))
        n_decided = min(stop, _REACH)
        held = held.at(slice(stop - n_decided, None))
    if len(held.numbers):
        yield held.at(n_decided + np.flatnonzero(_is_kept(held.speech)[n_decided:]))


def _is_kept(speech: NDArray[np.float32]) -> NDArray[np.bool_]:
    """True [frames] near speech, and in the short pauses between it."""
    places = np.arange(len(speech))
    is_speech = _is_speech(speech)
    since = places - np.maximum.accumulate(np.where(is_speech, places, -np.inf))
    until = np.minimum.accumulate(np.where(is_speech, places, np.inf)[::-1])[::-1] - places
    is_kept: NDArray[np.bool_] = np.minimum(since, until) <= _PADDING
    return is_kept | (since + until <= _LONGEST_KEPT_PAUSE)


def _is_speech(speech: NDArray[np.float32]) -> NDArray[np.bool_]:
    return _smoothed(speech, np.ones(_SMOOTHING)) >= _SPEECH


def _packed(stream: Iterable[Frames], limit: int, has_vad: bool) -> Iterator[Clip]:
    """Each clip has at most `limit` frames."""
    held = NO_FRAMES
    for frames in stream:
        held = held.followed_by(frames)
        while len(held.numbers) > limit + _PAUSE:
            cut = _best_cut(held.at(slice(limit + _PAUSE)), limit // 3, limit, limit)
            yield Clip(held.at(np.arange(cut)), has_vad)
            held = held.at(slice(cut, None))
    if len(held.numbers) > limit:
        yield from Clip(held, has_vad).halves()
    elif len(held.numbers):
        yield Clip(held, has_vad)


def _best_cut(frames: Frames, earliest: int, latest: int, ideal: int) -> int:
    """The middle of a long pause, not far from the ideal frame."""
    decibels = 10 * np.log10(np.square(frames.samples).mean(1) + 1e-12)
    loudness = (1 + (decibels - np.quantile(decibels, 0.9)) / _LOUDNESS_RANGE).clip(0, 1)
    activity = _smoothed((loudness + frames.speech) / 2, np.hanning(_PAUSE))
    places = np.arange(earliest, latest + 1)
    return int(places[np.argmin(activity[places] + _UNFILLED * np.abs(places - ideal) / ideal)])


def _smoothed(values: NDArray[Any], window: NDArray[np.float64]) -> NDArray[np.float64]:
    """A centred, weighted mean. The window's length is odd."""
    padded = np.pad(values, len(window) // 2, "edge")
    return np.convolve(padded, window / window.sum(), "valid")
