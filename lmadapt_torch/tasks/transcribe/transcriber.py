"""The flow of one call: recordings -> clips -> encoder -> language -> search -> segments."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.notes.archive.found import Retrieved
from lmadapt_torch.recognisers import Recogniser
from lmadapt_torch.search.word_frequencies import WordFrequencies
from lmadapt_torch.tasks.transcribe.biasing import Biasing
from lmadapt_torch.tasks.transcribe.job import Job
from lmadapt_torch.tasks.transcribe.journal import Journal
from lmadapt_torch.tasks.transcribe.second_pass import SecondPass
from lmadapt_torch.tasks.transcribe.segment_search import SegmentSearch
from lmadapt_torch.tasks.transcribe.spool import Spool
from lmadapt_torch.tasks.transcribe.stages import (
    Done,
    End,
    Meter,
    Task,
    clipped,
    encoded,
    in_batches,
    with_languages,
)
from lmadapt_torch.tensors import slices
from lmadapt_torch.transcript import Segment


class Engine(NamedTuple):
    """What is loaded once, and shared by all calls."""

    recogniser: Recogniser
    frequencies: WordFrequencies
    batch_size: int | None  # None: by the device, and its free memory


class Transcription:
    """All the state of one call."""

    def __init__(self, engine: Engine, job: Job, protocol: str) -> None:
        recogniser = engine.recogniser
        request = job.request
        self.job = job
        self.protocol = protocol
        self.biasing = Biasing(job, self.protocol, recogniser, engine.frequencies)
        self.retrieved: Retrieved = {}  # of the documents that are done
        self.beam = request.beam or recogniser.default_beam
        self.language = recogniser.default_language
        if request.language is not None:
            self.language = recogniser.language_code(request.language)
        self.search = SegmentSearch(
            recogniser=recogniser,
            biasing=self.biasing,
            beam=self.beam,
            n_best=request.count,
            verbatim=request.verbatim,
            has_archive=job.notes.archive is not None,
        )
        self._recogniser = recogniser
        encoder_batch, search_batch = recogniser.batch_sizes(self.beam)
        self.batch_size = engine.batch_size or search_batch
        self._encoder_batch = min(encoder_batch, self.batch_size)

    def run(self, journal: Journal | None = None) -> Iterator[Done]:
        """Yields each segment as it is done, and an `End` after each recording."""
        with Meter(self.job.audio.seconds, "transcribing") as meter:
            yield from meter.decoded(self.decoded(meter.encoded(self.tasks(journal))))

    def decoded(self, items: Iterable[Task | Done]) -> Iterator[Done]:
        if self.protocol in ("static", "given") and self.job.notes.archive is None:
            return self._in_one_pass(items)
        return self._in_two_passes(items)

    def tasks(self, journal: Journal | None = None) -> Iterator[Task | Done]:
        recogniser = self._recogniser
        clips = clipped(self.job.audio, recogniser, self.job.request.vad, journal)
        refused: dict[str, LmadaptError] = {}
        wanted = (each for each in clips if isinstance(each, End) or each.recording not in refused)
        tasks = encoded(wanted, recogniser, self._encoder_batch)
        if self.language or recogniser.is_multilingual or self.job.model is None:
            return with_languages(tasks, recogniser, self.language, refused)
        return tasks

    def _in_one_pass(self, items: Iterable[Task | Done]) -> Iterator[Done]:
        for batch in in_batches(items, self.batch_size):
            segments = iter(self.search.only_pass(_tasks_in(batch)))
            yield from (next(segments) if isinstance(item, Task) else item for item in batch)

    def _in_two_passes(self, items: Iterable[Task | Done]) -> Iterator[Done]:
        """The second pass waits until each document that has begun has had its first."""
        audio = self.job.audio
        docs = dict(zip(audio.recordings, audio.docs.to_pylist(), strict=True))
        last_recordings = {docs[name]: name for name in audio.seconds}
        awaited = set()
        first_pass: list[Done] = []
        with Spool(with_samples=self._recogniser.needs.samples) as spool:
            for batch in in_batches(items, self.batch_size):
                tasks = self.search.with_own(_tasks_in(batch))
                done = zip(tasks, self.search.first_pass(tasks), strict=True)
                for item in batch:
                    if isinstance(item, Task):
                        task, segment = next(done)
                        spool.put(len(first_pass), task)
                        first_pass.append(segment)
                    else:
                        first_pass.append(item)
                    awaited.add(last_recordings[docs[item.recording]])
                    if isinstance(item, End):
                        awaited.discard(item.recording)
                    if not awaited and len(spool) >= self.batch_size:
                        yield from self._second_pass(first_pass, spool)
                        first_pass = []
                        spool.clear()
            yield from self._second_pass(first_pass, spool)

    def _second_pass(self, items: list[Done], spool: Spool) -> Iterator[Done]:
        """Decodes the spooled clips again, with all the segments' texts as evidence.

        The spool's keys are places in `items`. Resumed segments serve only as evidence.
        """
        segments = {place: item for place, item in enumerate(items) if isinstance(item, Segment)}
        n_yielded = 0
        if segments:
            only_terms = self._recogniser.needs.only_terms
            second = SecondPass(self.job, self.biasing, list(segments.values()), only_terms)
            self.retrieved |= second.retrieved
            columns = {place: column for column, place in enumerate(segments)}
            places = spool.keys()
            for part in slices(len(places), self.batch_size):
                batch = places[part]
                tasks = [spool.get(place, self._recogniser.device) for place in batch]
                again = self.search.second_pass(tasks, [columns[each] for each in batch], second)
                for place, segment in zip(batch, again, strict=True):
                    items[place] = segment
                yield from items[n_yielded : batch[-1] + 1]
                n_yielded = batch[-1] + 1
        yield from items[n_yielded:]


def _tasks_in(items: Iterable[Task | Done]) -> list[Task]:
    return [item for item in items if isinstance(item, Task)]
