"""Story boundaries in unbroken text, by LIMSI's merging of similar neighbours (their section 4)."""

from dataclasses import replace

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import (
    CSR,
    find_sorted,
    lengths_to_offsets,
    take,
    take_or_zero,
    where_true,
)
from lmadapt_torch.text import SPECIAL_TOKENS, Corpus
from lmadapt_torch.text.tfidf import inverse_document_frequencies, tfidf_vectors

_IDF_TOKENS = 200  # the passages that stand for documents in working out idf


class StorySettings(Settings):
    threshold: float = Field(default=0.07, ge=0, le=1)  # the cosine at which neighbours merge
    shortest: int = Field(default=60, ge=1)  # tokens; a shorter piece joins a neighbour anyway
    longest: int = Field(default=2000, ge=1)  # tokens; no merge makes a longer one


def find_stories(corpus: Corpus, settings: StorySettings) -> Corpus:
    """The same text, with each document cut into stories at the ends of sentences."""
    if not len(corpus):
        return corpus
    n_words, offsets = int(corpus.words.max()) + 1, corpus.sentence_offsets
    passages = corpus.in_passages(_IDF_TOKENS).word_counts(n_words)
    idf = inverse_document_frequencies(passages.column_nnz(), len(passages))
    idf[: len(SPECIAL_TOKENS)] = 0
    counts = replace(corpus, offsets=offsets).word_counts(n_words)
    for shortest in (0, settings.shortest):
        while len(counts) > 1:
            lengths, documents = offsets.diff(), take(corpus.documents, offsets[:-1])
            cosines = _cosines_with_next(tfidf_vectors(counts, idf))
            allowed = (cosines >= settings.threshold) | (
                lengths[1:].minimum(lengths[:-1]) < shortest
            )
            allowed &= (documents.diff() == 0) & (lengths[1:] + lengths[:-1] <= settings.longest)
            stays = ~_best_among_neighbours(cosines, allowed)
            if bool(stays.all()):
                break
            stories, shape = lengths_to_offsets(stays), (int(stays.sum()) + 1, n_words)
            counts = CSR.from_coo(take(stories, counts.rows), counts.columns, shape, counts.values)
            offsets = torch.cat([offsets[:1], take(offsets, where_true(stays) + 1), offsets[-1:]])
    return replace(corpus, offsets=offsets)


def _cosines_with_next(vectors: CSR) -> Tensor:
    """[rows - 1]"""
    cells = vectors.rows * vectors.width + vectors.columns
    below = take_or_zero(vectors.values, find_sorted(cells, cells + vectors.width))
    return vectors.with_values(vectors.values * below).row_sums()[:-1]


def _best_among_neighbours(cosines: Tensor, allowed: Tensor) -> Tensor:
    """True [gaps] at each allowed gap that beats those on both sides. Even gaps win ties."""
    even = torch.arange(len(cosines), device=cosines.device) % 2 == 0
    scores = torch.where(allowed, cosines, -1)
    padded = pad(scores, (1, 1), value=-1)
    rivals = padded[:-2].maximum(padded[2:])
    return allowed & ((scores > rivals) | (even & (scores == rivals)))
