"""Story boundaries in unbroken text, by LIMSI's merging of similar neighbours (their section 4)."""

from dataclasses import replace

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.distributed import Shards
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import (
    batch_size,
    batches,
    map_batches,
    run_offsets,
    segment_sum,
    sort_keys,
    take,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text import SPECIAL_TOKENS, Corpus
from lmadapt_torch.text.tfidf import inverse_document_frequencies, log_tf

_IDF_TOKENS = 200  # the passages that stand for documents in working out idf


class StorySettings(Settings):
    threshold: float = Field(default=0.07, ge=0, le=1)  # the cosine at which neighbours merge
    shortest: int = Field(default=60, ge=1)  # tokens; a shorter piece joins a neighbour anyway
    longest: int = Field(default=2000, ge=1)  # tokens; no merge makes a longer one


# For a recogniser's output, whose stories must be long enough to adapt to.
HEARD_STORIES = StorySettings(threshold=0.12, shortest=250, longest=2000)


def passage_idf(corpus: Shards[Corpus]) -> Tensor:
    """The inverse passage frequencies [words], up to the highest id in the corpus."""
    highest = max((int(text.words.max()) for text in corpus if len(text)), default=0)
    n_words = max(corpus.group.all_gather(highest)) + 1

    def frequencies(text: Corpus) -> Tensor:
        """The passages that have each word; and last, the number of passages."""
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
    weights = passage_idf(corpus.as_shards()) if idf is None else idf

    def ends(span: tuple[int, int]) -> Tensor:
        text = corpus.between(*span)
        stories = _story_offsets(text, text.sentence_offsets, settings, weights)
        return stories[1:] + corpus.offsets[span[0]]

    spans = batches(corpus.offsets, batch_size(corpus.device, 1 << 17))
    offsets = torch.cat([corpus.offsets[:1], *map_batches(ends, spans, corpus.device)])
    return replace(corpus, offsets=offsets)


def utterance_stories(
    heard: Corpus,
    settings: StorySettings = HEARD_STORIES,
    documents: Tensor | None = None,
    idf: Tensor | None = None,
) -> Tensor:
    """The story [utterances] of each, from 0. Each is a document of the text, and is not empty.

    No story reaches across two of the `documents` [utterances], which are sorted.
    """
    text = heard.as_one_document()
    if documents is not None:
        text = heard.regrouped(documents, int(documents[-1]) + 1)
    weights = passage_idf(text.as_shards()) if idf is None else idf
    offsets = _story_offsets(text, heard.offsets, settings, weights)
    return torch.searchsorted(offsets, heard.offsets[:-1].contiguous(), right=True) - 1


def _story_offsets(text: Corpus, offsets: Tensor, settings: StorySettings, idf: Tensor) -> Tensor:
    """The stories' offsets, from those of the smallest pieces.

    A round redoes only the cosines beside grown stories.
    """
    cosines = idf.new_zeros(max(0, len(offsets) - 2))  # [gaps]
    is_stale = torch.ones_like(cosines, dtype=torch.bool)
    for shortest in (0, settings.shortest):  # first by likeness alone, and then short pieces too
        while len(cosines):
            lengths = offsets.diff()
            documents = torch.searchsorted(text.offsets, offsets[:-1].contiguous(), right=True)
            allowed = (documents.diff() == 0) & (lengths[1:] + lengths[:-1] <= settings.longest)
            gaps = where_true(is_stale & allowed)
            cosines.scatter_(0, gaps, _cosines_at(gaps, replace(text, offsets=offsets), idf))
            has_short_side = lengths[1:].minimum(lengths[:-1]) < shortest
            allowed &= (cosines >= settings.threshold) | has_short_side
            merged = _best_among_neighbours(cosines, allowed, documents[:-1].contiguous())
            kept = where_true(~merged)
            beside = pad(merged, (1, 1))
            cosines = take(cosines, kept)
            is_stale = take(beside[:-2] | beside[2:], kept)
            if len(kept) == len(merged):
                break
            offsets = torch.cat([offsets[:1], take(offsets, kept + 1), offsets[-1:]])
    return offsets


def _cosines_at(gaps: Tensor, stories: Corpus, idf: Tensor) -> Tensor:
    """Between the stories before and after each of gaps [some gaps]."""
    needed, ranks = unique_inverse(torch.cat([gaps, gaps + 1]))
    text = stories.select(needed)
    bits = len(needed).bit_length()
    # By word and then by story, so that a word's counts in neighbouring stories are neighbours.
    cells = sort_keys((text.words.long() << bits) | text.documents)[0]
    runs = run_offsets(cells)
    cells = take(cells, runs[:-1])
    rows = cells & ((1 << bits) - 1)
    weights = log_tf(runs.diff().float()) * take(idf, cells >> bits)
    norms = segment_sum(rows, weights.square(), len(needed)).sqrt_().clamp_(min=1e-20)
    products = (weights[:-1] * weights[1:]).mul_(cells.diff() == 1)
    before = ranks[: len(gaps)]
    dots = take(segment_sum(rows[:-1], products, len(needed)), before)
    return dots / (take(norms, before) * take(norms, before + 1))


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
