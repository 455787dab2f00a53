"""Story boundaries in unbroken text, by LIMSI's merging of similar neighbours (their section 4)."""

from dataclasses import replace

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.distributed import Shards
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


def passage_idf(corpus: Shards[Corpus]) -> Tensor:
    """[words], up to the highest id in the corpus."""
    highest = max((int(text.words.max()) for text in corpus if len(text)), default=0)
    n_words = max(corpus.group.all_gather(highest)) + 1

    def frequencies(text: Corpus) -> Tensor:
        """And last, the number of passages."""
        passages = text.in_passages(_IDF_TOKENS).word_counts(n_words)
        return pad(passages.column_nnz(), (0, 1), value=len(passages))

    found = corpus.sum(frequencies)
    idf = inverse_document_frequencies(found[:-1], int(found[-1]))
    idf[: len(SPECIAL_TOKENS)] = 0
    return idf


def find_stories(corpus: Corpus, settings: StorySettings, idf: Tensor | None = None) -> Corpus:
    """The same text, with each document cut into stories at the ends of sentences."""
    if not len(corpus):
        return corpus
    idf = passage_idf(corpus.as_shards()) if idf is None else idf
    n_words, offsets = len(idf), corpus.sentence_offsets
    counts = replace(corpus, offsets=offsets).word_counts(n_words)
    for shortest in (0, settings.shortest):
        while len(counts) > 1:
            lengths, documents = (
                offsets.diff(),
                torch.searchsorted(corpus.offsets, offsets[:-1].contiguous(), right=True),
            )
            cosines = _cosines_with_next(tfidf_vectors(counts, idf))
            allowed = (cosines >= settings.threshold) | (
                lengths[1:].minimum(lengths[:-1]) < shortest
            )
            allowed &= (documents.diff() == 0) & (lengths[1:] + lengths[:-1] <= settings.longest)
            stays = ~_best_among_neighbours(cosines, allowed, documents[:-1].contiguous())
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


def _best_among_neighbours(cosines: Tensor, allowed: Tensor, documents: Tensor) -> Tensor:
    """True [gaps] at each allowed gap that beats both its neighbours.

    In a tie, a gap wins if its number within its document, from documents [gaps], is even.
    """
    numbers = torch.arange(len(cosines), device=cosines.device)
    even = (numbers - torch.searchsorted(documents, documents)) % 2 == 0
    scores = torch.where(allowed, cosines, -1)
    padded = pad(scores, (1, 1), value=-1)
    rivals = padded[:-2].maximum(padded[2:])
    return allowed & ((scores > rivals) | (even & (scores == rivals)))
