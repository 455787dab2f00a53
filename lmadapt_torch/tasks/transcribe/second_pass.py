"""The notes of a second pass over some whole documents, which depend on their first pass."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.adapt import NoteSet
from lmadapt_torch.correction.language import Language
from lmadapt_torch.errors import import_extra, suppress_notices
from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.files.strings import string_array, to_numpy
from lmadapt_torch.notes.archive.archive import Archive
from lmadapt_torch.notes.archive.found import FoundNotes, Retrieved
from lmadapt_torch.notes.archive.ranking import FOR_NGRAMS, for_terms
from lmadapt_torch.notes.kinds import KIND_FIELD, LIST
from lmadapt_torch.notes.term_index import TermIndex, of_zipf
from lmadapt_torch.tasks.decode.first_pass import with_first_pass
from lmadapt_torch.tasks.transcribe.biasing import Biasing, InLanguage
from lmadapt_torch.tasks.transcribe.job import Job
from lmadapt_torch.tensors import from_host
from lmadapt_torch.text import Documents
from lmadapt_torch.text.words import Words
from lmadapt_torch.transcript import Segment, TimedText

_RARE = of_zipf(3.0)
_NAME = r"^\p{Lu}\pL{3,}$"
_SAME_NAME = 75  # the percentage of letters that two spellings share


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


def own_names(
    segments: Sequence[Segment], docs: pa.Array, language: str, notes: Sequence[Documents]
) -> FoundNotes:
    """A list of terms for each document, without those that the `notes` spell otherwise."""
    documents = first_seen_codes(docs)
    noted = _rare_words(notes, Language(language))
    lists = [
        _names(
            [segments[row] for row in np.flatnonzero(documents == number).tolist()], language, noted
        )
        for number in range(documents.max() + 1)
    ]
    has_names = np.array(list(map(bool, lists)))
    texts = string_array("\n".join(each) for each in lists if each)
    found = Documents.of_texts(texts, {KIND_FIELD: string_array([LIST] * len(texts))}, "the audio")
    return FoundNotes(
        documents=found if len(texts) else None,
        stories=np.arange(len(texts)),
        assigned=np.where(has_names, has_names.cumsum() - 1, -1)[documents],
        used=[()] * len(texts),
    )


def _names(segments: Sequence[Segment], language: str, noted: list[str]) -> list[str]:
    """Returns the names that have several spellings, each in the one with the most confidence.

    Any other name is left off the list, where it could only take the place of a right word.
    """
    timed = [TimedText(each.text, each.words) for each in segments]
    words = Words.of("".join(f"{each.text}\n" for each in timed))
    confidences = np.concatenate([np.append(each.confidences, np.float32(0)) for each in timed])
    places = np.flatnonzero(words.matching(_NAME) & (Language(language).log_probs(words) < _RARE))
    if not len(places):
        return []
    forms, owners = np.unique(words.form_ids[places], return_inverse=True)
    votes = np.bincount(owners, np.nan_to_num(confidences[words.starts[places]], nan=0.5))
    order = np.argsort(-votes, kind="stable")
    names = words.forms.take(forms[order]).to_pylist()
    lower = [name.lower() for name in names]
    rivals = _are_rivals(lower, lower)
    is_kept = rivals.any(1) & ~np.tril(rivals).any(1) & ~_are_rivals(lower, noted).any(1)
    return [names[number] for number in np.flatnonzero(is_kept)]


def _are_rivals(names: list[str], others: list[str]) -> NDArray[np.bool_]:
    """True [names, others] for two spellings of one name. Harappa and Harappan are two names."""
    rapidfuzz = import_extra("rapidfuzz", "notes", "telling spellings apart")
    cdist = rapidfuzz.process.cdist
    is_like = cdist(names, others, scorer=rapidfuzz.fuzz.ratio, dtype=np.uint8) >= _SAME_NAME
    common = cdist(names, others, scorer=rapidfuzz.distance.Prefix.similarity, dtype=np.int32)
    shorter = np.minimum.outer(list(map(len, names)), list(map(len, others)))
    return np.array(is_like & (common < shorter))


def _rare_words(notes: Sequence[Documents], language: Language) -> list[str]:
    """The rare words, in lower case."""
    words = Words.of("\n".join(line for each in notes for line in each.lines.to_pylist()))
    rare = words.vocabulary.take(np.unique(words.ids[language.log_probs(words) < _RARE]))
    return list(rare.filter(to_numpy(pc.utf8_is_alpha(rare))).to_pylist())
