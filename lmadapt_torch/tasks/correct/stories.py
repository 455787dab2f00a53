"""The notes of one call to correct: for each part of each transcript, its corrector."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.correction.corrector import Corrector
from lmadapt_torch.correction.correctors import Correctors
from lmadapt_torch.correction.language import spoken_language
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.files.strings import STRING, string_array
from lmadapt_torch.notes.archive.archive import Archive
from lmadapt_torch.notes.archive.found import Retrieved
from lmadapt_torch.notes.archive.ranking import for_terms
from lmadapt_torch.notes.given import Notes
from lmadapt_torch.notes.preparing import PreparedNotes
from lmadapt_torch.progress import progress
from lmadapt_torch.tasks.correct.groups import Group, TranscriptSet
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
    notes: Notes
    correctors: Correctors
    language: str | None  # if the user has named it
    retrieved: Retrieved = field(default_factory=dict)  # of the transcripts that have been seen

    def stories(self, transcripts: TranscriptSet, activity: str) -> Iterator[Story]:
        """Yields the stories that have both words and notes, in order."""
        ids = transcripts.utterances.ids
        docs = pc.coalesce(transcripts.utterances.docs, ids)
        if groups := transcripts.groups(self.notes.by_id):
            self.notes.check_ids(ids, docs)
        given = self.language and checked_language(self.language)
        by_language: dict[str, PreparedNotes] = {}
        for group in progress(groups, activity):
            language = given or spoken_language(group.draft.text, self.correctors.usual_language)
            if (archive := self.notes.archive) is not None:
                yield from self._from_archive(archive, group, language, ids, docs)
                continue
            if language not in by_language:
                by_language[language] = self.correctors.prepared(language, self.notes, ids, docs)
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
        given = self.notes.among(ids, docs)
        with suppress_notices():
            notes = self.correctors.prepared(language, given, ids, docs, [found])
        firsts = np.flatnonzero(np.diff(found.assigned, prepend=-2)).tolist()
        for first, end in pairwise([*firsts, len(pieces)]):
            if (terms := notes.terms_of(first)) is not None:
                yield Story(group, (cuts[first], cuts[end]), self.correctors.of(terms, language))
