"""The flow of one call: recordings -> clips -> encoder -> language -> search -> segments."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from lmadapt_torch.archive import Retrieved
from lmadapt_torch.search.word_frequencies import WordFrequencies
from lmadapt_torch.speech.biasing import Biasing
from lmadapt_torch.speech.job import Job
from lmadapt_torch.speech.journal import Journal
from lmadapt_torch.speech.meter import Meter
from lmadapt_torch.speech.recognisers import Fusion, Recognised, Recogniser, SearchOptions
from lmadapt_torch.speech.second_pass import SecondPass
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
from lmadapt_torch.transcript import Segment, TermIndex, TimedText, as_written, changes_from, merged

Result = TypeVar("Result")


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
        self._recogniser = recogniser
        encoder_batch, search_batch = recogniser.batch_sizes(self.beam)
        self.batch_size = engine.batch_size or search_batch
        self._encoder_batch = min(encoder_batch, self.batch_size)

    def run(self, journal: Journal | None = None) -> Iterator[Done]:
        """Yields each segment as it is done, and an `End` after each recording."""
        with Meter(self.job.audio.seconds, "transcribing") as meter:
            yield from meter.decoded(self.decoded(meter.encoded(self.tasks(journal))))

    def decoded(self, items: Iterable[Task | Done]) -> Iterator[Done]:
        if self.protocol in ("static", "given") and self.job.archive is None:
            return self._in_one_pass(items)
        return self._in_two_passes(items)

    def tasks(self, journal: Journal | None = None) -> Iterator[Task | Done]:
        recogniser = self._recogniser
        clips = clipped(self.job.audio, recogniser, self.job.request.vad, journal)
        tasks = encoded(clips, recogniser, self._encoder_batch)
        if self.language or recogniser.is_multilingual or self.job.model is None:
            return with_languages(tasks, recogniser, self.language)
        return tasks

    def _searched(self, tasks: Sequence[Task]) -> list[Segment]:
        """Decodes one batch, with the user's notes if the protocol is `given`."""

        def in_language(rows: list[int]) -> list[Segment]:
            language = tasks[rows[0]].language
            recordings = [tasks[row].recording for row in rows]
            fusion = self.biasing.fusion(language, recordings)
            terms = [self.biasing.terms(language, each) for each in recordings]
            return self._segments([tasks[row] for row in rows], fusion, terms)

        return _in_groups([task.language for task in tasks], in_language)

    def _in_one_pass(self, items: Iterable[Task | Done]) -> Iterator[Done]:
        for batch in in_batches(items, self.batch_size):
            segments = iter(self._searched([item for item in batch if isinstance(item, Task)]))
            yield from (next(segments) if isinstance(item, Task) else item for item in batch)

    def _in_two_passes(self, items: Iterable[Task | Done]) -> Iterator[Done]:
        """The second pass waits until each document that has begun has had its first."""
        audio = self.job.audio
        docs = dict(zip(audio.recordings, audio.docs.to_pylist(), strict=True))
        last_recordings = {docs[name]: name for name in audio.seconds}
        awaited = set()
        first_pass: list[Done] = []
        with Spool(with_samples=self._recogniser.has_language_model) as spool:
            for batch in in_batches(items, self.batch_size):
                tasks = self.with_own([item for item in batch if isinstance(item, Task)])
                done = zip(tasks, self._first_pass(tasks), strict=True)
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

    def _first_pass(self, tasks: Sequence[Task]) -> list[Segment]:
        """Whisper's own text will do. A CTC recogniser's is far better after a search."""
        if self._recogniser.has_language_model:
            return self._segments(tasks, None, [None] * len(tasks))
        return self._searched(tasks)

    def _second_pass(self, items: list[Done], spool: Spool) -> Iterator[Done]:
        """Decodes the spooled clips again, with all the segments' texts as evidence.

        The spool's keys are places in `items`. Resumed segments serve only as evidence.
        """
        segments = {place: item for place, item in enumerate(items) if isinstance(item, Segment)}
        n_yielded = 0
        if segments:
            only_terms = self._recogniser.has_language_model
            second = SecondPass(self.job, self.biasing, list(segments.values()), only_terms)
            self.retrieved |= second.retrieved
            columns = {place: column for column, place in enumerate(segments)}
            places = spool.keys()
            for part in slices(len(places), self.batch_size):
                batch = places[part]
                tasks = [spool.get(place, self._recogniser.device) for place in batch]
                again = self._again(tasks, [columns[place] for place in batch], second)
                for place, segment in zip(batch, again, strict=True):
                    items[place] = segment
                yield from items[n_yielded : batch[-1] + 1]
                n_yielded = batch[-1] + 1
        yield from items[n_yielded:]

    def _again(self, tasks: list[Task], columns: list[int], second: SecondPass) -> list[Segment]:
        """Clips with notes are searched apart from those without."""
        terms = list(map(second.terms, (task.language for task in tasks), columns))

        def of_group(rows: list[int]) -> list[Segment]:
            group = [tasks[row] for row in rows]
            notes = second.notes(group[0].language)
            own = [terms[row] for row in rows]
            if notes is None or (self._recogniser.has_language_model and not any(own)):
                return self._segments(group, None, own)
            fusion = self.biasing.adapted_fusion(
                language=group[0].language,
                notes=notes.note_set,
                columns=[columns[row] for row in rows],
                has_notes=any(own) or self.job.archive is None,
            )
            return self._segments(group, fusion, own)

        keys = [(task.language, own is None) for task, own in zip(tasks, terms, strict=True)]
        return _in_groups(keys, of_group)

    def with_own(self, tasks: Sequence[Task]) -> list[Task]:
        """Decodes each by the recogniser alone, unless that has been done."""
        if all(task.own is not None for task in tasks):
            return list(tasks)

        def in_language(rows: list[int]) -> list[Task]:
            group = [tasks[row] for row in rows]
            found = zip(group, self._decoded(group, None), strict=True)
            return [replace(task, own=own) for task, own in found]

        return _in_groups([task.language for task in tasks], in_language)

    def _decoded(self, tasks: Sequence[Task], fusion: Fusion | None) -> list[Recognised]:
        options = SearchOptions(tasks[0].language, self.beam, self.job.request.count)
        found = self._recogniser.decode([task.output for task in tasks], options, fusion)
        release_free_memory()
        return found

    def _segments(
        self, tasks: Sequence[Task], fusion: Fusion | None, terms: Sequence[TermIndex | None]
    ) -> list[Segment]:
        """With a fusion, the clips are of one language."""
        tasks = self.with_own(tasks)
        fused = [None] * len(tasks) if fusion is None else self._decoded(tasks, fusion)
        return list(map(self._segment, tasks, fused, terms))

    def _segment(self, task: Task, fused: Recognised | None, terms: TermIndex | None) -> Segment:
        own = task.own
        assert own is not None
        best = own if fused is None else fused
        final = TimedText(best.text, best.words)
        hypotheses = best.hypotheses
        if self._recogniser.has_language_model and self.protocol != "static":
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


def _in_groups(keys: Sequence[Hashable], work: Callable[[list[int]], list[Result]]) -> list[Result]:
    """Does the work on the rows that have each key, and gives its results in the rows' order."""
    results: dict[int, Result] = {}
    for key in dict.fromkeys(keys):
        rows = [row for row, own in enumerate(keys) if own == key]
        results |= zip(rows, work(rows), strict=True)
    return [results[row] for row in range(len(keys))]
