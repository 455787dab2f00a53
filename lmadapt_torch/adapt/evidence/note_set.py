"""Notes that differ by utterance: some for all, some by document, and some by utterance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.tensors import (
    TensorTree,
    expand_ranges,
    find_sorted,
    from_host,
    take,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text import Corpus, Documents


@dataclass(frozen=True)
class Hotwords(TensorTree):
    """The spoken forms of the notes' terms, as a search matches them."""

    patterns: Corpus  # a document of bytes for each entry; sorted by piece
    pieces: Tensor  # [entries] see `NoteSet`
    features: Tensor  # [features, entries]

    def select(self, entries: Tensor) -> "Hotwords":
        return Hotwords(
            self.patterns.select(entries), take(self.pieces, entries), take(self.features, entries)
        )

    def of_pieces(self, pieces: Tensor) -> "Hotwords":
        """Keeps those of these sorted pieces, which it numbers from 0."""
        numbers = find_sorted(pieces, self.pieces)
        return replace(self, pieces=numbers).select(where_true(numbers >= 0))


@dataclass(frozen=True)
class NoteSet(TensorTree):
    """A piece is all the text under one id. Each utterance has at most one from each source."""

    text: Corpus  # a document for each file or record, sorted by piece
    pieces: Tensor  # [documents] from 1; the piece 0 is empty
    is_list: Tensor  # [documents] true for a list of terms, and false for prose
    n_pieces: int
    assigned: Tensor  # [sources, utterances] pieces
    listed: Corpus | None = None  # of each document that is a list, the words to favour alone
    hotwords: Hotwords | None = None

    @staticmethod
    def empty(n_utterances: int, device: torch.device) -> "NoteSet":
        none = torch.zeros((0, n_utterances), dtype=torch.int64, device=device)
        return NoteSet(Corpus.empty(device), none.flatten(), none.flatten().bool(), 1, none)

    def with_source(self, text: Corpus, pieces: Tensor, assigned: Tensor) -> "NoteSet":
        """Its pieces [documents] are sorted, from 0; assigned [utterances] is -1 for none."""
        if not len(pieces):
            return self
        row = (assigned + self.n_pieces) * (assigned >= 0)
        return NoteSet(
            text=self.text.concat(text),
            pieces=torch.cat([self.pieces, pieces + self.n_pieces]),
            is_list=torch.cat([self.is_list, torch.zeros_like(pieces, dtype=torch.bool)]),
            n_pieces=self.n_pieces + int(pieces[-1]) + 1,
            assigned=torch.cat([self.assigned, row[None]]),
            listed=None if self.listed is None else self.listed.concat(text.filter(text.words < 0)),
            hotwords=self.hotwords,
        )

    def filter(self, mask: Tensor) -> "NoteSet":
        """Keeps only the documents where mask [documents] holds."""
        kept = where_true(mask)
        return replace(
            self,
            text=self.text.select(kept),
            pieces=take(self.pieces, kept),
            is_list=take(self.is_list, kept),
            listed=None if self.listed is None else self.listed.select(kept),
        )

    def select(self, utterances: Tensor) -> "NoteSet":
        """The notes of these utterances, with only the pieces that they use."""
        assigned = take(self.assigned, utterances)
        used, ids = unique_inverse(torch.cat([assigned.new_zeros(1), assigned.flatten()]))
        pieces = find_sorted(used, self.pieces)
        return replace(
            self,
            pieces=pieces,
            n_pieces=len(used),
            assigned=ids[1:].view_as(assigned),
            hotwords=None if self.hotwords is None else self.hotwords.of_pieces(used),
        ).filter(pieces >= 0)

    @cached_property
    def by_piece(self) -> Corpus:
        """A document for each piece."""
        return self.text.regrouped(self.pieces, self.n_pieces)

    @property
    def sizes(self) -> Tensor:
        """The tokens of each utterance's notes, [utterances]."""
        return self.by_piece.offsets.diff()[self.assigned].sum(0)

    def joined(self) -> Corpus:
        """A document for each utterance, of all its notes."""
        sources, size = self.assigned.shape
        text = self.by_piece.select(self.assigned.T.flatten())
        return text.regrouped(
            torch.arange(size, device=text.device).repeat_interleave(sources), size
        )

    def listed_words(self) -> Corpus:
        """A document for each utterance, of the words that its lists favour."""
        listed = self.text.filter(self.text.words < 0) if self.listed is None else self.listed
        return replace(self, text=listed).joined()

    def utterance_hotwords(self) -> tuple[Hotwords, Tensor] | None:
        """The hotwords of each utterance in turn, and their utterances [entries]."""
        if self.hotwords is None:
            return None
        pieces = self.assigned.T.flatten()
        starts, ends = (torch.searchsorted(self.hotwords.pieces, pieces + n) for n in (0, 1))
        entries, owners = expand_ranges(starts, ends - starts)
        if not len(entries):
            return None
        return self.hotwords.select(entries), owners // len(self.assigned)

    def states(self) -> Tensor:
        """Numbers [utterances] from 0, equal for those that have the same notes."""
        states = self.assigned.new_zeros(self.assigned.shape[1])
        for row in self.assigned:
            states = unique_inverse(states * self.n_pieces + row)[1]
        return states


def notes_among(by_id: Documents | None, ids: pa.Array, docs: pa.Array) -> Documents | None:
    """The notes that are for these utterances or their documents; None if there are none."""
    names = pa.concat_arrays([ids, docs]).drop_null()
    return by_id if by_id and pc.is_in(by_id.field("id"), names).true_count else None


def check_note_ids(by_id: Documents, ids: pa.Array, docs: pa.Array) -> None:
    if notes_among(by_id, ids, docs) is None:
        example = f", such as '{by_id.field('id')[0]}'," if len(by_id.lengths) else ""
        raise LmadaptError(
            f"no id of {by_id.name}{example} is that of a document or of an utterance, such as "
            f"'{ids[0]}'. To name the documents, give --doc-pattern or --doc-map."
        )


def assign_notes(
    shared: Corpus | None,
    by_id: Documents | None,
    encode: Callable[[Documents], Corpus],
    ids: pa.Array,
    docs: pa.Array,
    device: torch.device,
) -> NoteSet:
    """Assigns the notes to the utterances with these ids and documents.

    Notes of other ids are not encoded.
    """
    notes = NoteSet.empty(len(ids), device)
    if shared is not None:
        first = notes.pieces.new_zeros
        notes = notes.with_source(shared, first(shared.n_documents), first(len(ids)))
    if by_id is None:
        return notes
    check_note_ids(by_id, ids, docs)
    has_notes = np.zeros(len(ids), bool)
    is_named = to_numpy(ids.is_valid())
    for names in (docs, pc.if_else(pc.equal(ids, docs).fill_null(False), None, ids)):
        used = by_id.field("id").unique()
        used = used.filter(pc.is_in(used, names.drop_null()))
        if not len(used):
            continue
        pieces, assigned = (
            to_numpy(pc.index_in(each, used).fill_null(-1)).astype(np.int64)
            for each in (by_id.field("id"), names)
        )
        order = np.argsort(pieces, kind="stable")[(pieces < 0).sum() :]
        numbers = from_host(pieces[order], device), from_host(assigned, device)
        notes = notes.with_source(encode(by_id.select(order)), *numbers)
        has_notes |= assigned >= 0
    if (missing := is_named & ~has_notes).any():
        notice(
            f"{by_id.name} has no notes for {missing.sum()} utterance(s), such as "
            f"'{ids[missing.argmax()]}'."
        )
    return notes
