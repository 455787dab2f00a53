"""The notes of a second pass over some whole documents, which depend on their first pass."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pyarrow as pa

from lmadapt_torch.adapt import NoteSet
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.archive.archive import Archive
from lmadapt_torch.notes.archive.found import FoundNotes, Retrieved
from lmadapt_torch.notes.archive.ranking import FOR_NGRAMS, for_terms
from lmadapt_torch.notes.term_index import TermIndex
from lmadapt_torch.tasks.decode.first_pass import with_first_pass
from lmadapt_torch.tasks.transcribe.biasing import Biasing, InLanguage
from lmadapt_torch.tasks.transcribe.job import Job
from lmadapt_torch.tasks.transcribe.own_names import own_names
from lmadapt_torch.tensors import from_host
from lmadapt_torch.transcript import Segment
from lmadapt_torch.transcript.timed_text import TimedText


class SegmentNotes(NamedTuple):
    note_set: NoteSet  # with a column for each segment
    terms_of: Callable[[int], TermIndex | None]  # from a column


class SecondPass:
    def __init__(
        self, job: Job, biasing: Biasing, segments: Sequence[Segment], only_terms: bool
    ) -> None:
        self._job = job
        self._biasing = biasing
        self._segments = segments
        self._only_terms = only_terms
        self._rows = [job.audio.rows[each.recording] for each in segments]
        self._docs = job.audio.docs.take(self._rows)
        self._found: FoundNotes | None = None
        if job.notes.archive is not None:
            languages = {each.language for each in segments if each.language}
            use = for_terms(languages) if only_terms else FOR_NGRAMS
            self._found = job.notes.archive.notes_for(
                _queries(job.notes.archive, segments), self._docs, use
            )
        self._by_language: dict[str | None, SegmentNotes | None] = {}

    @property
    def retrieved(self) -> Retrieved:
        return {} if self._found is None else self._found.by_id(self._docs.to_pylist())

    def terms(self, language: str | None, column: int) -> TermIndex | None:
        notes = self.notes(language)
        return None if notes is None else notes.terms_of(column)

    def notes(self, language: str | None) -> SegmentNotes | None:
        """The segments' notes in a language; None if the first pass stands."""
        if language not in self._by_language:
            self._by_language[language] = self._prepare(language)
        return self._by_language[language]

    def _prepare(self, language: str | None) -> SegmentNotes | None:
        if (prepared := self._biasing.prepared(language)) is None:
            return None
        found = [] if self._found is None else [self._found]
        if self._only_terms and self._biasing.protocol == "first-pass":
            known = self._job.notes.given + [each.documents for each in found if each.documents]
            found.append(own_names(self._segments, self._docs, language or "en", known))
        notes = self._with_found(prepared, found) if found else self._as_given(prepared)
        if self._only_terms:
            return notes
        note_set = with_first_pass(
            prepared.setup,
            notes=notes.note_set,
            docs=self._docs,
            texts=string_array(each.text for each in self._segments),
            name="the audio",
            protocol=self._biasing.protocol,
        )
        return notes._replace(note_set=note_set)

    def _as_given(self, prepared: InLanguage) -> SegmentNotes:
        rows = self._rows
        note_set = prepared.notes.note_set.select(from_host(rows, prepared.setup.device))
        return SegmentNotes(note_set, lambda column: prepared.notes.terms_of(rows[column]))

    def _with_found(self, prepared: InLanguage, found: Sequence[FoundNotes]) -> SegmentNotes:
        job = self._job
        ids = job.audio.ids.take(self._rows)
        given = job.notes.among(ids, self._docs)
        with suppress_notices():  # those about the user's notes have been given
            notes = prepared.setup.note_encoder.prepare(
                given, ids, self._docs, found=found, with_words=True
            )
        return SegmentNotes(notes.note_set, notes.terms_of)


def _queries(archive: Archive, segments: Sequence[Segment]) -> pa.Array:
    texts = [TimedText(each.text, each.words) for each in segments]
    return string_array(archive.confident_text(each.text, each.confidences) for each in texts)
