"""Which transcripts are corrected together, and by which notes."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import pyarrow.compute as pc

from lmadapt_torch.correction.corrector import Draft
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.revisions import Replacement
from lmadapt_torch.tasks.inputs import Utterances
from lmadapt_torch.text import Documents
from lmadapt_torch.transcript.editing import Editable
from lmadapt_torch.transcript.tracks import Track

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
