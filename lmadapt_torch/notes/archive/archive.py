"""From a first pass to notes: cut it into stories, rank the documents, and take the best.

A document of half the weight gives the better half of its text.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.files.strings import STRING, buffers_of, join_rows, split_words, string_array
from lmadapt_torch.nbest import NbestLists
from lmadapt_torch.nbest.hypotheses import best_word_posteriors
from lmadapt_torch.notes.archive.found import ArchiveDocument, FoundNotes
from lmadapt_torch.notes.archive.index import ArchiveIndex, Idf
from lmadapt_torch.notes.archive.ranking import ArchiveSettings, Ranked, Use, ranked
from lmadapt_torch.notes.archive.segments import IndexWords
from lmadapt_torch.notes.kinds import FILE_FIELD, KIND_FIELD, PROSE
from lmadapt_torch.notes.reading import tidied
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    CSR,
    expand_ranges,
    from_host,
    lengths_to_offsets,
    rank_within,
    segment_sum,
    slices,
    take,
    to_host,
    unique_inverse,
)
from lmadapt_torch.text import Documents
from lmadapt_torch.text.tfidf import tfidf_vectors
from lmadapt_torch.topics.stories import utterance_stories

_BATCH_STORIES = 16
_SAMPLE = 20  # documents
# A story's notes are at most so many times its own length, and so all notes grow with the speech.
_NOTES_FACTOR = 100
_LEAST_NOTES = 20_000  # bytes

_PARAGRAPH_BYTES = 600
_TRUSTED = 0.5  # the least weight at which a list of terms counts as one


@dataclass(frozen=True)
class Archive:
    source: Source
    settings: ArchiveSettings
    options: ReadOptions
    device: torch.device
    left_out: Sequence[Path] = ()  # files or folders that are never retrieved

    def open(self) -> ArchiveIndex:
        """Brings the index up to date. Call it after the quick checks, and before a first pass."""
        return self.index

    @cached_property
    def index(self) -> ArchiveIndex:
        return ArchiveIndex(self.source, self.options, self.device, self.left_out)

    @cached_property
    def sample(self) -> Documents:
        """A few documents, to tell a language by, or to stand in for its word frequencies."""
        return self.index.documents(np.unique(np.arange(_SAMPLE) * len(self.index) // _SAMPLE))

    def notes_for(self, texts: pa.Array, docs: pa.Array, use: Use) -> FoundNotes:
        """Retrieves notes for utterances, by their first-pass texts. A document may be null.

        A text may have line feeds, where words were left out.
        """
        use = replace(use, retrieval=self.settings.retrieval or use.retrieval)
        max_share = use.retrieval.max_share
        idf_of = partial(
            self.index.idf, max_share=max_share, stop_words=string_array(use.stop_words)
        )
        stories = self._stories(texts, docs, use, idf_of)
        order = np.argsort(stories, kind="stable")
        lines = Documents.of_texts(texts.take(order), {}, "the first pass")
        lengths = np.bincount(stories[order], lines.lengths).astype(np.int64)
        queries = replace(lines, lengths=lengths)

        parts = []
        owners = [stories[:0]]
        used: list[ArchiveDocument] = []
        for batch in progress(slices(len(lengths), _BATCH_STORIES), "retrieving"):
            own = queries.select(np.arange(batch.start, batch.stop))
            found = ranked(self.index, idf_of, own, use)
            if found is None or not len(found.weights.values):
                continue
            documents, weights, cosines = _within_budget(found, own)
            parts.append(excerpts(documents, weights, own, idf_of))
            owners.append(to_host(weights.rows) + batch.start)
            used += _listed(parts[-1], weights, to_host(cosines))

        fitting, numbers = np.unique(np.concatenate(owners), return_inverse=True)
        assigned = np.where(np.isin(stories, fitting), np.searchsorted(fitting, stories), -1)
        bounds = np.searchsorted(numbers, np.arange(len(fitting) + 1)).tolist()
        notes = (
            tidied(Documents.concatenate(parts, self.index.name), self.options) if parts else None
        )
        by_story = [used[first:end] for first, end in pairwise(bounds)]
        return FoundNotes(notes, numbers, assigned, by_story)

    def confident_texts(self, lists: NbestLists, scale: float | None = None) -> pa.Array:
        """Choi and Oh's filter: the best texts, with a line feed for each doubtful word."""
        if not self.settings.confidence:
            return lists.best
        words, offsets = split_words(lists.best)
        is_doubtful = best_word_posteriors(lists, scale) < self.settings.confidence
        return join_rows(pc.if_else(is_doubtful, "\n", words), offsets)

    def confident_text(self, text: str, confidences: NDArray[np.float32] | None) -> str:
        """The same for a finished text. Its confidences [characters] are NaN where not known."""
        if not self.settings.confidence or confidences is None:
            return text
        is_doubtful = confidences < self.settings.confidence
        return re.sub(r"\w", lambda found: "\n" if is_doubtful[found.start()] else found[0], text)

    def _stories(self, texts: pa.Array, docs: pa.Array, use: Use, idf_of: Idf) -> NDArray[np.int64]:
        """Each utterance's story, from 0. No story reaches across two documents."""
        if not len(texts):
            return np.zeros(0, np.int64)
        documents = first_seen_codes(docs.fill_null("\0"))
        order = np.argsort(documents, kind="stable")
        device = self.index.device
        words = IndexWords.of(Documents.of_lines(texts.take(order), ""), device)
        idf = idf_of(words.vocabulary)
        found = utterance_stories(words.text, use.stories, from_host(documents[order], device), idf)
        return to_host(found)[order.argsort()]


def _within_budget(found: Ranked, stories: Documents) -> Ranked:
    """Lowers the weights of a story whose notes would be too long, and drops unused documents.

    The result has a cosine for each entry of its weights.
    """
    weights = found.weights
    device = weights.values.device
    sizes, own_sizes = (
        from_host(np.diff(buffers_of(each.lines)[1][each.offsets]), device).float()
        for each in (found.documents, stories)
    )
    wanted = segment_sum(weights.rows, weights.values * take(sizes, weights.columns), len(weights))
    budgets = (own_sizes * _NOTES_FACTOR).clamp(min=_LEAST_NOTES)
    scales = (budgets / wanted.clamp(min=1)).clamp(max=1)
    # Documents of full weight stay whole, and the others give way.
    values = weights.values * take(scales, weights.rows).where(weights.values < 1, 1)
    chosen = unique_inverse(weights.columns.long())[0]
    return Ranked(
        found.documents.select(to_host(chosen)),
        weights.with_values(values).keep_columns(chosen),
        found.cosines[weights.rows, weights.columns.long()],
    )


def _listed(notes: Documents, weights: CSR, cosines: NDArray[np.float32]) -> list[ArchiveDocument]:
    figures = (each.astype(float).round(3).tolist() for each in (cosines, to_host(weights.values)))
    names = (notes.field(name).to_pylist() for name in ("id", FILE_FIELD))
    return list(map(ArchiveDocument, *names, *figures))


def excerpts(documents: Documents, weights: CSR, stories: Documents, idf_of: Idf) -> Documents:
    """A document for each entry of the weights [stories, documents]."""
    device = weights.values.device
    firsts, offsets = _paragraphs(documents)
    paragraphs = Documents(documents.lines, np.diff(firsts), {}, documents.name)
    likeness = _cosines(stories, paragraphs, idf_of, device)

    starts = from_host(offsets, device)
    columns = weights.columns.long()
    lengths = take(starts.diff(), columns)
    candidates, entries = expand_ranges(take(starts, columns), lengths)
    order, ranks = rank_within(
        entries, likeness[take(weights.rows, entries), candidates], descending=True
    )
    ranks = torch.empty_like(ranks).scatter_(0, order, ranks)
    is_kept = ranks < take(lengths * weights.values, entries)
    chosen = paragraphs.select(to_host(candidates[is_kept]))
    ends = to_host(lengths_to_offsets(segment_sum(entries, is_kept.long(), len(lengths))))

    fields = {name: each.take(to_host(columns)) for name, each in documents.fields.items()}
    is_trusted = to_host(weights.values >= _TRUSTED)
    fields[KIND_FIELD] = pc.if_else(is_trusted, fields[KIND_FIELD], pa.scalar(PROSE, STRING))
    return replace(chosen, lengths=np.diff(chosen.offsets[ends]), fields=fields)


def _paragraphs(documents: Documents) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Offsets [paragraphs + 1] into the lines, and [documents + 1] into the paragraphs."""
    starts = buffers_of(documents.lines)[1][:-1]
    owners = np.arange(len(documents.lengths)).repeat(documents.lengths)
    numbers = (starts - starts[documents.offsets[owners]]) // _PARAGRAPH_BYTES
    firsts = np.flatnonzero(np.diff(owners, prepend=-1) | np.diff(numbers, prepend=0))
    firsts = np.append(firsts, len(owners))
    return firsts, np.searchsorted(firsts, documents.offsets)


def _cosines(
    stories: Documents, paragraphs: Documents, idf_of: Idf, device: torch.device
) -> Tensor:
    """The cosine of each story with each paragraph, [stories, paragraphs]."""
    both = IndexWords.of(Documents.concatenate([stories, paragraphs], stories.name), device)
    vectors = tfidf_vectors(both.counts(), idf_of(both.vocabulary))
    n_stories = len(stories.lengths)
    queries = vectors.between(0, n_stories).to_dense()
    return vectors.between(n_stories, len(vectors)).spmm(queries.T.contiguous()).T
