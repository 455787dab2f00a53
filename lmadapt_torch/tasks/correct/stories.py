"""Which transcripts are corrected together, and with which notes."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.correction.corrector import Corrector, Draft
from lmadapt_torch.correction.correctors import Correctors
from lmadapt_torch.correction.language import spoken_language
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.files.strings import STRING, string_array
from lmadapt_torch.notes.archive.archive import Archive
from lmadapt_torch.notes.archive.found import Retrieved
from lmadapt_torch.notes.archive.ranking import for_terms
from lmadapt_torch.notes.preparing import Notes, PreparedNotes
from lmadapt_torch.notes.written_forms import Replacement
from lmadapt_torch.progress import progress
from lmadapt_torch.tasks.inputs import Utterances
from lmadapt_torch.text import Documents
from lmadapt_torch.text.languages import checked_language
from lmadapt_torch.transcript.editing import Editable
from lmadapt_torch.transcript.tracks import Track

# A few sentences, or failing that a few lines' worth of words. Stories are made of these.
_PIECE = re.compile(r".{200,500}?(?:\n|[.!?]\s|。)|.{200,500}\s|.{1,500}", re.DOTALL)

_UTTERANCE = 1000  # characters; a longer text says enough by itself
_OF_ONE_CASE = ("kaldi", "ctm", "trn")


@dataclass(frozen=True)
class TranscriptSet:
    files: Sequence[Editable]
    utterances: Utterances  # one for each track

    @cached_property
    def tracks(self) -> dict[str, Track]:
        return {track.id: track for each in self.files for track in each.tracks}

    def groups(self, notes_by_id: Documents | None) -> list["Group"]:
        """The tracks of a document go together. So do a file's utterances, if none is named."""
        noted = string_array([]) if notes_by_id is None else notes_by_id.field("id")
        has_own_notes = pc.is_in(self.utterances.ids, noted).to_pylist()
        docs = self.utterances.docs.to_pylist()
        owners = [each for each in self.files for _ in each.tracks]
        members = defaultdict(list)
        for row, (track, file) in enumerate(zip(self.tracks.values(), owners, strict=True)):
            is_alone = has_own_notes[row] or (docs[row] is None and len(track.text) > _UTTERANCE)
            if track.lines:
                members[track.id if is_alone else (docs[row] or file.path, file.format)].append(row)
        tracks = list(self.tracks.values())
        return [
            Group(rows[0], [tracks[row] for row in rows], owners[rows[0]].format in _OF_ONE_CASE)
            for rows in members.values()
        ]


@dataclass(frozen=True)
class Group:
    """Tracks that have the same notes, as one text with a line feed after each."""

    row: int  # of the first, in its set
    tracks: Sequence[Track]
    keeps_lower_case: bool

    @cached_property
    def draft(self) -> Draft:
        text = "".join(f"{track.spoken}\n" for track in self.tracks)
        confidences = None
        for start, track in zip(self._starts, self.tracks, strict=False):
            if (own := track.confidences) is not None:
                if confidences is None:
                    confidences = np.full(len(text), np.nan, np.float32)
                confidences[start : start + len(own)] = own
        return Draft(text, confidences, self.keeps_lower_case)

    def by_track(self, found: Sequence[Replacement]) -> Iterator[tuple[Track, Replacement]]:
        """Maps replacements from the characters of the draft to those of each track."""
        for each in found:
            number = bisect_right(self._starts, each.start) - 1
            yield self.tracks[number], each.moved(-self._starts[number])

    @property
    def spans(self) -> dict[str, tuple[int, int]]:
        """By id, the characters of each track in the draft."""
        return dict(zip((each.id for each in self.tracks), pairwise(self._starts), strict=True))

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate((len(track.text) + 1 for track in self.tracks), initial=0))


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
