"""The progress of transcribing, in seconds of audio."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from itertools import accumulate

from lmadapt_torch.progress import audio_bar
from lmadapt_torch.speech.stages import Done, End, Task
from lmadapt_torch.transcript import Segment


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
