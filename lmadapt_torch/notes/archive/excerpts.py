"""Weighing retrieved documents: one of half the weight gives the better half of its text."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.files.strings import STRING, buffers_of
from lmadapt_torch.notes.archive.index import Idf
from lmadapt_torch.notes.archive.words import IndexWords
from lmadapt_torch.notes.kinds import KIND_FIELD, PROSE
from lmadapt_torch.tensors import (
    CSR,
    expand_ranges,
    from_host,
    lengths_to_offsets,
    rank_within,
    segment_sum,
    take,
    to_host,
)
from lmadapt_torch.text import Documents
from lmadapt_torch.text.tfidf import tfidf_vectors

_PARAGRAPH_BYTES = 600
_TRUSTED = 0.5  # the least weight at which a list of terms counts as one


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
