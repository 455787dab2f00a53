"""The notes of one call to correct: for each part of each transcript, its corrector."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import torch

from lmadapt_torch.adapt.evidence.note_set import check_note_ids, notes_among
from lmadapt_torch.archive import Archive, Retrieved, for_terms
from lmadapt_torch.correction.corrector import Corrector
from lmadapt_torch.correction.correctors import Correctors
from lmadapt_torch.correction.groups import Group, TranscriptSet
from lmadapt_torch.correction.language import spoken_language
from lmadapt_torch.correction.request import CorrectRequest
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.files.strings import STRING, string_array
from lmadapt_torch.progress import progress
from lmadapt_torch.search import SearchModel
from lmadapt_torch.search.notes import PreparedNotes
from lmadapt_torch.search.word_frequencies import WordFrequencies
from lmadapt_torch.text import Documents, ReadOptions, TextEncoder, read_doc_notes
from lmadapt_torch.text.languages import checked_language

# A few sentences, or failing that a few lines' worth of words. Stories are made of these.
_PIECE = re.compile(r".{200,500}?(?:\n|[.!?]\s|。)|.{200,500}\s|.{1,500}", re.DOTALL)


class Story(NamedTuple):
    """A part of a group's draft, with notes of its own. Without an archive, it is all of it."""

    group: Group
    span: tuple[int, int]  # characters
    corrector: Corrector


@dataclass(frozen=True)
class NoteSource:
    request: CorrectRequest
    shared: Documents | None
    by_id: Documents | None
    correctors: Correctors
    device: torch.device
    retrieved: Retrieved = field(default_factory=dict)  # of the transcripts that have been seen

    @staticmethod
    def of(
        request: CorrectRequest,
        model: SearchModel | None,
        reading: ReadOptions,
        frequencies: WordFrequencies,
    ) -> "NoteSource":
        encoder = TextEncoder.for_reading(reading)
        shared = None if request.adapt_to is None else encoder.read_notes(request.adapt_to)
        by_id = None if request.doc_notes is None else read_doc_notes(request.doc_notes, encoder)
        sample = None if request.archive is None else request.archive.sample
        known = [each for each in (shared, by_id, sample) if each is not None]
        correctors = Correctors(known, frequencies, model)
        return NoteSource(request, shared, by_id, correctors, frequencies.device)

    def stories(self, transcripts: TranscriptSet, activity: str) -> Iterator[Story]:
        """Those that have words and notes, in order."""
        ids = transcripts.ids
        docs = ids if transcripts.docs is None else transcripts.docs
        groups = transcripts.groups(self.by_id)
        if self.by_id is not None and groups:
            check_note_ids(self.by_id, ids, docs)
        given = self.request.language and checked_language(self.request.language)
        by_language: dict[str, PreparedNotes] = {}
        for group in progress(groups, activity):
            language = given or spoken_language(group.draft.text, self.correctors.usual_language)
            if (archive := self.request.archive) is not None:
                yield from self._from_archive(archive, group, language, ids, docs)
                continue
            if language not in by_language:
                by_language[language] = self.correctors.prepared(
                    language, self.shared, self.by_id, ids, docs
                )
            if (terms := by_language[language].terms_of(group.row)) is not None:
                yield Story(group, (0, len(group.draft.text)), self.correctors.of(terms, language))

    def _from_archive(
        self, archive: Archive, group: Group, language: str, ids: pa.Array, docs: pa.Array
    ) -> Iterator[Story]:
        draft = group.draft
        cuts = [0, *(each.end() for each in _PIECE.finditer(draft.text))]
        query = archive.confident_text(draft.text, draft.confidences)
        pieces = string_array(query[start:end] for start, end in pairwise(cuts))
        found = archive.notes_for(pieces, pa.nulls(len(pieces), STRING), for_terms([language]))
        self.retrieved.update(found.by_spans(cuts, group.spans))

        ids, docs = (each.take(np.full(len(pieces), group.row)) for each in (ids, docs))
        by_id = notes_among(self.by_id, ids, docs)
        with suppress_notices():
            notes = self.correctors.prepared(language, self.shared, by_id, ids, docs, [found])
        firsts = np.flatnonzero(np.diff(found.assigned, prepend=-2)).tolist()
        for first, end in pairwise([*firsts, len(pieces)]):
            if (terms := notes.terms_of(first)) is not None:
                yield Story(group, (cuts[first], cuts[end]), self.correctors.of(terms, language))
