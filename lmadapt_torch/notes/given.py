"""The notes of one call, as they were read, and before any model has seen them."""

from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.adapt.evidence.note_set import check_note_ids, notes_among
from lmadapt_torch.nbest import NbestLists
from lmadapt_torch.notes.archive.archive import Archive
from lmadapt_torch.notes.archive.found import FoundNotes, Retrieved
from lmadapt_torch.notes.archive.ranking import FOR_NGRAMS
from lmadapt_torch.text import Documents


@dataclass(frozen=True)
class Notes:
    shared: Documents | None = None  # for all utterances
    by_id: Documents | None = None  # each for one utterance or document
    archive: Archive | None = None

    def __bool__(self) -> bool:
        """Whether there are notes, or will be from the archive."""
        return bool(self.given) or self.archive is not None

    @property
    def given(self) -> list[Documents]:
        """The notes that the user has chosen."""
        return [each for each in (self.shared, self.by_id) if each is not None]

    @property
    def known_text(self) -> list[Documents]:
        """The user's notes, and a sample of those that the archive may give."""
        return self.given + ([] if self.archive is None else [self.archive.sample])

    def check_ids(self, ids: pa.Array, docs: pa.Array) -> None:
        """Checks the notes by id against the utterances that have these ids and documents."""
        if self.by_id is not None:
            check_note_ids(self.by_id, ids, docs)

    def among(self, ids: pa.Array, docs: pa.Array) -> "Notes":
        """Returns the notes without those that are for other utterances."""
        return replace(self, by_id=notes_among(self.by_id, ids, docs))

    def found_for(
        self, lists: NbestLists, scale: float | None = None
    ) -> tuple[list[FoundNotes], Retrieved | None]:
        """Searches any archive by a first pass, whose posteriors follow scale * score."""
        if self.archive is None:
            return [], None
        queries = self.archive.confident_texts(lists, scale)
        found = self.archive.notes_for(queries, lists.docs, FOR_NGRAMS)
        return [found], found.by_id(pc.coalesce(lists.docs, lists.ids).to_pylist())
