"""Packing a recording's speech into clips that fill a recogniser's window."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.recognisers.audio.samples import Audio
from lmadapt_torch.recognisers.audio.vad import (
    FRAME_RATE,
    NO_FRAMES,
    Frames,
    frames_of,
    with_speech_probabilities,
)
from lmadapt_torch.transcript import TimedWord

_SILENCE = 3e-4  # the loudest sample, of 1
# Silero's own thresholds. A frame is speech if the mean probability around it reaches the first,
# and that of a syllable nearby the second.
_SPEECH = 0.35
_SURE_SPEECH = 0.5
# These are in frames.
_SMOOTHING = 5
_SYLLABLE = 7
_NEARBY = round(1 * FRAME_RATE)  # on each side
_PADDING = round(0.5 * FRAME_RATE)  # kept on each side of speech
_LONGEST_KEPT_PAUSE = round(2 * FRAME_RATE)  # a quiet word may hide in a shorter one
_PAUSE = round(0.6 * FRAME_RATE)  # a longer pause is no better a place to cut
_PAUSE_BETWEEN_WORDS = round(0.15 * FRAME_RATE)  # no word has one within it
_ONSET = 4
_REACH = _LONGEST_KEPT_PAUSE + _NEARBY + _SYLLABLE  # how far away speech can affect a frame
_LOUDNESS_RANGE = 30  # dB below a clip's loud frames, at which a frame counts as silent
_DIP = 15  # dB
# Costs of a cut, where that of the loudest moment is 1.
_UNFILLED = 0.6  # for an empty window
_IN_SPEECH = 0.2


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
        """Its start, in seconds from the start of the recording."""
        return int(self.frames.numbers[0]) / FRAME_RATE

    @property
    def end(self) -> float:
        return int(self.frames.numbers[-1] + 1) / FRAME_RATE

    @cached_property
    def is_speech(self) -> NDArray[np.bool_]:
        """True [frames] where VAD found speech."""
        return _is_speech(self.frames.speech)

    @property
    def speech_seconds(self) -> float:
        return int(self.is_speech.sum()) / FRAME_RATE

    def halves(self) -> tuple["Clip", "Clip"]:
        """Cuts it at the best pause near its middle."""
        size = len(self.frames.numbers)
        cut = _best_cut(self.frames, size // 3, size - size // 3, size // 2)
        return self._part(slice(cut)), self._part(slice(cut, None))

    def after(self, seconds: float) -> "Clip":
        """The clip without what lies before this time in the recording."""
        first = int(np.searchsorted(self.frames.numbers, round(seconds * FRAME_RATE)))
        return self._part(slice(first, None))

    def between(self, first: int, end: int) -> "Clip":
        """The clip of these of its frames."""
        return self._part(slice(first, end))

    def speech_before(self, times: Sequence[float]) -> NDArray[np.float64]:
        """The seconds of speech before each of these times in the clip."""
        sums = np.append(0, self.is_speech.cumsum()) / FRAME_RATE
        return np.asarray(np.interp(times, np.arange(len(sums)) / FRAME_RATE, sums))

    def within_speech(self, word: TimedWord) -> TimedWord:
        """Narrows a word's times in the clip to one stretch of speech.

        An alignment ends a word well, but begins it where the last one ended, before any pause. So
        the last stretch is taken, unless that is a mere onset of the next word.
        """
        first = int(word.start * FRAME_RATE)
        frames = first + np.flatnonzero(self.is_speech[first : round(word.end * FRAME_RATE)])
        if not len(frames):
            return word
        pauses = np.flatnonzero(np.diff(self.frames.numbers[frames]) > _PAUSE_BETWEEN_WORDS)
        stretches = np.split(frames, pauses + 1)
        own = max(reversed(stretches), key=lambda stretch: min(len(stretch), _ONSET))
        return word._replace(
            start=max(word.start, int(own[0]) / FRAME_RATE),
            end=min(word.end, int(own[-1] + 1) / FRAME_RATE),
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
    """True [frames] near speech and in short pauses, also those before and after all speech."""
    places = np.arange(len(speech))
    is_speech = _is_speech(speech)
    since = places - np.maximum.accumulate(np.where(is_speech, places, -np.inf))
    until = np.minimum.accumulate(np.where(is_speech, places, np.inf)[::-1])[::-1] - places
    pauses = np.minimum(since, places + 1) + np.minimum(until, len(places) - places)
    is_kept: NDArray[np.bool_] = np.minimum(since, until) <= _PADDING
    return is_kept | (pauses <= _LONGEST_KEPT_PAUSE)


def _is_speech(speech: NDArray[np.float32]) -> NDArray[np.bool_]:
    is_sure = _smoothed(speech, np.ones(_SYLLABLE)) >= _SURE_SPEECH
    is_near_sure = _smoothed(is_sure, np.ones(2 * _NEARBY + 1)) > 0
    return is_near_sure & (_smoothed(speech, np.ones(_SMOOTHING)) >= _SPEECH)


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
    """The middle of a quiet stretch near the ideal frame. VAD tells a faint voice from a pause."""
    decibels = 10 * np.log10(np.square(frames.samples).mean(1) + 1e-12)
    loudness = (1 + (decibels - np.quantile(decibels, 0.9)) / _LOUDNESS_RANGE).clip(0, 1)
    costs = _smoothed(loudness, np.hanning(_PAUSE))
    costs += _IN_SPEECH * (_is_speech(frames.speech) & ~_is_dip(decibels))
    places = np.arange(earliest, latest + 1)
    return int(places[np.argmin(costs[places] + _UNFILLED * np.abs(places - ideal) / ideal)])


def _is_dip(decibels: NDArray[np.float32]) -> NDArray[np.bool_]:
    """True [frames] in a lull with louder frames on both sides. VAD misses such short pauses."""
    padded = np.pad(decibels, _PAUSE, "edge")
    peaks = np.lib.stride_tricks.sliding_window_view(padded, _PAUSE + 1).max(1)
    depths = np.minimum(peaks[:-_PAUSE], peaks[_PAUSE:]) - decibels
    return _smoothed(depths, np.ones(_SMOOTHING)) >= _DIP


def _smoothed(values: NDArray[Any], window: NDArray[np.float64]) -> NDArray[np.float64]:
    """A centred, weighted mean, with zeros beyond the ends. The window has an odd length."""
    padded = np.pad(values, len(window) // 2)
    return np.convolve(padded, window / window.sum(), "valid")
