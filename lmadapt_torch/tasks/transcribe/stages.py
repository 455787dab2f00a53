"""The stages before the search: from recordings to encoded clips of a known language.

Each stage is a generator over one stream of items, in the order of the recordings and of time.
It works on the tasks, and passes the other items on in their places.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TypeVar

import torch

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.progress import audio_bar
from lmadapt_torch.recognisers import EncoderOutput, Recognised, Recogniser
from lmadapt_torch.recognisers.audio.clips import Clip, clips_of
from lmadapt_torch.recognisers.audio.sources import Recording
from lmadapt_torch.tasks.transcribe.job import RecordingSet
from lmadapt_torch.tasks.transcribe.journal import Journal
from lmadapt_torch.tensors import batch_size, chain_ahead, read_ahead
from lmadapt_torch.transcript import Segment

_CLIPS_AHEAD = 2  # for a CPU, in each recording; one takes 2 MB
_MOST_RECORDINGS = 8  # that are read before their turn
_LANGUAGE_SECONDS = 60  # of speech: an introduction in another language is seldom half as long
_LANGUAGE_CLIPS = 16  # and at most so many clips wait for the language


@dataclass(frozen=True)
class Unencoded:
    recording: str
    clip: Clip


@dataclass(frozen=True)
class Task:
    """A clip that is ready for the search."""

    recording: str
    output: EncoderOutput
    language: str | None = None
    own: Recognised | None = None  # the recogniser's own text, once it is known


@dataclass(frozen=True)
class End:
    """It follows a recording's last segment."""

    recording: str
    error: LmadaptError | None = None


Done = Segment | End
Item = TypeVar("Item")
Result = TypeVar("Result")


def clipped(
    audio: RecordingSet, recogniser: Recogniser, vad: bool, journal: Journal | None
) -> Iterator[Unencoded | Done]:
    """Each recording's clips, after any segments that the journal has kept of it.

    Threads decode and cut them ahead of the recogniser. A recording takes two.
    """

    def of_recording(name: str) -> Iterator[Unencoded | Done]:
        recording = audio.recordings[name]
        try:
            kept, is_whole = journal.kept(name, recording) if journal else ([], False)
            yield from kept
            if not is_whole:
                start = kept[-1].end if kept else 0
                for clip in _clips(recording, recogniser, vad, start):
                    yield Unencoded(name, clip)
        except LmadaptError as error:
            yield End(name, error)
        else:
            yield End(name)

    depth = batch_size(recogniser.device, _CLIPS_AHEAD)
    streams = (
        read_ahead(of_recording(name), 0 if audio.recordings[name].is_pipe else depth)
        for name in audio.seconds
    )
    return chain_ahead(streams, min(_MOST_RECORDINGS, torch.get_num_threads() // 2))


def _clips(recording: Recording, recogniser: Recogniser, vad: bool, start: float) -> Iterator[Clip]:
    """It always reads from the beginning, so that a resumed run cuts where the first one did."""
    speech_only = recogniser.needs.speech_only
    n_clips = 0
    for clip in clips_of(
        recording.blocks(), recogniser.max_seconds, vad=vad, speech_only=speech_only
    ):
        n_clips += 1
        if clip.end > start:
            yield clip.after(start)
    if not n_clips and vad and speech_only:
        notice(
            f"{recording.name} is silent, or no speech is found in it, so it has no words. If it "
            "has speech, give --no-vad."
        )
    elif not n_clips:
        notice(f"{recording.name} is silent or empty, so it has no words.")


def encoded(
    items: Iterable[Unencoded | Done], recogniser: Recogniser, size: int
) -> Iterator[Task | Done]:
    for batch in in_batches(items, size):
        clips = [item.clip for item in batch if isinstance(item, Unencoded)]
        outputs = iter(recogniser.encode(clips) if clips else ())
        for item in batch:
            yield Task(item.recording, next(outputs)) if isinstance(item, Unencoded) else item


def with_languages(
    items: Iterable[Task | Done],
    recogniser: Recogniser,
    given: str | None,
    refused: dict[str, LmadaptError],
) -> Iterator[Task | Done]:
    """Holds back the first clips until there is enough speech to tell their language.

    A multilingual recogniser tells it anew for each recording, and any other once. A recording
    whose speech it cannot make out goes into `refused`, and ends with that error.
    """
    language = given
    earlier: Counter[str] = Counter()  # the recordings so far, by language
    held: list[Task | Done] = []

    def detected() -> str | None:
        outputs = [item.output for item in held if isinstance(item, Task)]
        usual = max(earlier, key=earlier.__getitem__, default=None)
        return recogniser.detect_language(outputs, usual) if outputs else None

    for item in items:
        held.append(item)
        if isinstance(item, Segment):  # from the journal
            language = language or item.language
        starts_anew = isinstance(item, End) and recogniser.is_multilingual
        if language is None and item.recording not in refused and (starts_anew or _is_enough(held)):
            try:
                language = detected()
            except LmadaptError as error:
                refused[item.recording] = LmadaptError(f"{item.recording}: {error}")
        if item.recording in refused:
            held[:] = [End(item.recording, refused[item.recording])] if starts_anew else []
        if language is not None or not any(isinstance(each, Task) for each in held):
            yield from _in_language(held, language)
            held.clear()
        if starts_anew:
            earlier.update([language] if language else [])
            language = given
    yield from _in_language(held, detected())


def _is_enough(items: Sequence[Task | Done]) -> bool:
    seconds = [item.output.clip.speech_seconds for item in items if isinstance(item, Task)]
    return sum(seconds) >= _LANGUAGE_SECONDS or len(seconds) >= _LANGUAGE_CLIPS


def _in_language(items: Sequence[Task | Done], language: str | None) -> list[Task | Done]:
    return [replace(item, language=language) if isinstance(item, Task) else item for item in items]


def in_batches(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    """Lists with at most `size` clips each. An item that no clip is ahead of does not wait."""
    batch: list[Item] = []
    n_clips = 0
    for item in items:
        batch.append(item)
        n_clips += isinstance(item, Unencoded | Task)
        if n_clips in (0, size):
            yield batch
            batch = []
            n_clips = 0
    if batch:
        yield batch


def in_groups(keys: Sequence[Hashable], work: Callable[[list[int]], list[Result]]) -> list[Result]:
    """Does the work on the rows that have each key, and gives its results in the rows' order."""
    results: dict[int, Result] = {}
    for key in dict.fromkeys(keys):
        rows = [row for row, own in enumerate(keys) if own == key]
        results |= zip(rows, work(rows), strict=True)
    return [results[row] for row in range(len(keys))]


class Meter(AbstractContextManager["Meter"]):
    """The encoder and the search each count for half, which is about their share of the time."""

    def __init__(self, seconds: Mapping[str, float], label: str) -> None:
        self._seconds = seconds
        self._starts = dict(zip(seconds, accumulate(seconds.values(), initial=0.0), strict=False))
        self._has_total = any(seconds.values())
        self._encoded = 0.0
        self._decoded = 0.0
        self._bar = audio_bar(label, sum(seconds.values()))

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def encoded(self, items: Iterable[Task | Done]) -> Iterator[Task | Done]:
        for item in items:
            place = self._place(item)
            # Resumed work says nothing of the time that is left.
            if isinstance(item, Segment) and not self._bar.disable:
                self._bar.initial += place - self._encoded
            self._encoded = place
            self._show()
            yield item

    def decoded(self, items: Iterable[Done]) -> Iterator[Done]:
        for item in items:
            self._decoded = self._place(item)
            self._show()
            yield item

    def _place(self, item: Task | Done) -> float:
        length = self._seconds[item.recording]
        if isinstance(item, End):
            return self._starts[item.recording] + length
        end = item.output.clip.end if isinstance(item, Task) else item.end
        return self._starts[item.recording] + (min(end, length) if self._has_total else end)

    def _show(self) -> None:
        if not self._bar.disable:
            self._bar.update((self._encoded + self._decoded) / 2 - self._bar.n)
