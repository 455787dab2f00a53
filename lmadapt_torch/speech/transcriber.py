"""The flow of one call: recordings -> clips -> encoder -> language -> search -> segments."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lmadapt_torch.search.word_frequencies import WordFrequencies
from lmadapt_torch.speech.biasing import Biasing
from lmadapt_torch.speech.job import Job
from lmadapt_torch.speech.journal import Journal
from lmadapt_torch.speech.meter import Meter
from lmadapt_torch.speech.recognisers import Fusion, Recognised, Recogniser, SearchOptions
from lmadapt_torch.speech.spool import Spool
from lmadapt_torch.speech.stages import (
    Done,
    End,
    Task,
    clipped,
    encoded,
    in_batches,
    with_languages,
)
from lmadapt_torch.tensors import release_free_memory, slices
from lmadapt_torch.transcript import Segment, TimedText, as_written, changes_from, merged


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
        self.beam = request.beam or recogniser.default_beam
        self.language = recogniser.default_language
        if request.language is not None:
            self.language = recogniser.language_code(request.language)
        self._recogniser = recogniser
        encoder_batch, search_batch = recogniser.batch_sizes(self.beam)
        self.batch_size = engine.batch_size or search_batch
        self._encoder_batch = min(encoder_batch, self.batch_size)

    def run(self, journal: Journal | None = None) -> Iterator[Done]:
        """Yields each segment as it is done, and an `End` after each recording."""
        with Meter(self.job.audio.seconds, "transcribing") as meter:
            tasks = meter.encoded(self.tasks(journal))
            if self.protocol in ("static", "given"):
                yield from meter.decoded(self._in_one_pass(tasks))
            else:
                yield from meter.decoded(self._in_two_passes(tasks))

    def tasks(self, journal: Journal | None = None) -> Iterator[Task | Done]:
        recogniser = self._recogniser
        clips = clipped(self.job.audio, recogniser, self.job.request.vad, journal)
        tasks = encoded(clips, recogniser, self._encoder_batch)
        if self.language or recogniser.is_multilingual or self.job.model is None:
            return with_languages(tasks, recogniser, self.language)
        return tasks

    def searched(self, tasks: Sequence[Task]) -> list[Segment]:
        """Decodes one batch, with the notes if the protocol is `given`."""
        segments: dict[int, Segment] = {}
        for language in dict.fromkeys(task.language for task in tasks):
            rows = [row for row, task in enumerate(tasks) if task.language == language]
            group = [tasks[row] for row in rows]
            fusion = self.biasing.fusion(language, [task.recording for task in group])
            segments |= zip(rows, self._segments(group, fusion), strict=True)
        return [segments[row] for row in range(len(tasks))]

    def _in_one_pass(self, items: Iterable[Task | Done]) -> Iterator[Done]:
        for batch in in_batches(items, self.batch_size):
            segments = iter(self.searched([item for item in batch if isinstance(item, Task)]))
            yield from (next(segments) if isinstance(item, Task) else item for item in batch)

    def _in_two_passes(self, items: Iterable[Task | Done]) -> Iterator[Done]:
        """The second pass waits until each document that has begun has had its first."""
        audio = self.job.audio
        docs = dict(zip(audio.recordings, audio.docs.to_pylist(), strict=True))
        last_recordings = {docs[name]: name for name in audio.seconds}
        awaited = set()
        first_pass: list[Done] = []
        with Spool() as spool:
            for batch in in_batches(items, self.batch_size):
                tasks = [item for item in batch if isinstance(item, Task)]
                segments = iter(self.searched(tasks))
                for item in batch:
                    if isinstance(item, Task):
                        spool.put(len(first_pass), item)
                    first_pass.append(next(segments) if isinstance(item, Task) else item)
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
        places = spool.keys()
        language = segments[places[0]].language if places else None
        if not places or self.biasing.prepared(language) is None:
            yield from items
            return
        notes = self.biasing.first_pass_notes(language, list(segments.values()))
        columns = {place: column for column, place in enumerate(segments)}
        n_yielded = 0
        for part in slices(len(places), self.batch_size):
            batch = places[part]
            fusion = self.biasing.adapted_fusion(language, notes, [columns[n] for n in batch])
            tasks = [spool.get(place, self._recogniser.device) for place in batch]
            for place, segment in zip(batch, self._segments(tasks, fusion), strict=True):
                items[place] = segment
            yield from items[n_yielded : batch[-1] + 1]
            n_yielded = batch[-1] + 1
        yield from items[n_yielded:]

    def _segments(self, tasks: Sequence[Task], fusion: Fusion | None) -> list[Segment]:
        """Decodes clips of one language: by the recogniser alone, and then with the fusion."""
        outputs = [task.output for task in tasks]
        options = SearchOptions(tasks[0].language, self.beam, self.job.request.count)
        own = self._recogniser.decode(outputs, options, None)
        fused = own if fusion is None else self._recogniser.decode(outputs, options, fusion)
        release_free_memory()
        return list(map(self._segment, tasks, own, fused))

    def _segment(self, task: Task, own: Recognised, fused: Recognised) -> Segment:
        final = TimedText(fused.text, fused.words)
        hypotheses = fused.hypotheses
        terms = None if fused is own else self.biasing.terms(task.language, task.recording)
        if self._recogniser.has_language_model and self.job.notes:
            first = TimedText(own.text, own.words)
            final = first if terms is None else merged(first, final, terms)
            hypotheses = own.hypotheses
        if terms is not None and final.text:
            final = self.biasing.corrected(as_written(final, terms), terms, task.language)
            hypotheses = (hypotheses[0]._replace(text=final.text), *hypotheses[1:])
        return Segment(
            recording=task.recording,
            start=task.output.clip.start,
            end=task.output.clip.end,
            text=final.text,
            words=final.words,
            language=task.language,
            first_pass=own.text,
            hypotheses=hypotheses,
            changes=tuple(changes_from(own.text, final, terms)),
        )
