"""Ranking an archive's documents for some stories, and the settings by which they are chosen."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.adapt import KnownText
from lmadapt_torch.errors import import_extra, suppress_notices
from lmadapt_torch.ngram import GroupCounts, count_ngrams, estimate_model
from lmadapt_torch.notes.archive.index import ArchiveIndex, Idf
from lmadapt_torch.notes.archive.segments import IndexWords
from lmadapt_torch.retrieval import RANKERS, Ranker, RetrievalSettings
from lmadapt_torch.retrieval.vector_space import TfIdf
from lmadapt_torch.tensors import CSR, from_host, sorted_unique, to_host
from lmadapt_torch.text import Documents
from lmadapt_torch.text.languages import standard_code
from lmadapt_torch.topics.stories import StorySettings

_CANDIDATES = 100  # for each story
_SAMPLE = 200  # other documents, which stand for the archive at large when a ranker is fitted
# The candidates all share the words that are merely common, so only rarer ones are content words.
_CONTENT_SHARE = 0.03


@dataclass(frozen=True)
class ArchiveSettings:
    """What a preset has to say of it."""

    retrieval: RetrievalSettings | None = None  # for its ranker; by default, that of the `Use`
    confidence: float = 0  # the least of a word in a query


@dataclass(frozen=True)
class Use:
    """What the documents are for, and so how many are wanted."""

    retrieval: RetrievalSettings
    count: int  # the most documents for a story
    power: float  # a document's weight is its relative score to this power
    least_weight: float
    least_cosine: float  # of the best document, or else none fits
    stories: StorySettings
    # A document weighs in full, whatever its rank, if so much of it is said. It is for short lists.
    full_coverage: float = math.inf
    stop_words: frozenset[str] = frozenset()


# These were set on the development sets of LibriSpeech and Earnings-21.
# An n-gram model gains even from documents that share only the style of what is said.
FOR_NGRAMS = Use(
    retrieval=RetrievalSettings(ranker="bm25"),
    count=15,
    power=1,
    least_weight=0.05,
    least_cosine=0.09,
    stories=StorySettings(threshold=0.12, shortest=250, longest=2000),
)
# Whisper and `correct` take only terms, and those of a nearly right document do harm.
_FOR_TERMS = Use(
    retrieval=RetrievalSettings(ranker="tfidf"),
    count=10,
    power=2,
    least_weight=0.25,
    least_cosine=0.12,
    stories=StorySettings(threshold=0.05, shortest=2500, longest=15_000),
    full_coverage=0.25,
)
_STOP_WORDS = 3000


def for_terms(languages: Iterable[str]) -> Use:
    """The languages' common words do not count. In an archive of slides, "really" is rare."""
    wordfreq = import_extra("wordfreq", "notes", "searching an archive for terms")
    listed = set(map(standard_code, languages)) & wordfreq.available_languages().keys()
    lists = (islice(wordfreq.iter_wordlist(each, "best"), _STOP_WORDS) for each in listed)
    return replace(_FOR_TERMS, stop_words=frozenset().union(*lists))


class Ranked(NamedTuple):
    documents: Documents  # the candidates
    weights: CSR  # [stories, candidates] up to 1, of those that are chosen
    cosines: Tensor  # [stories, candidates]


def ranked(index: ArchiveIndex, idf_of: Idf, stories: Documents, use: Use) -> Ranked | None:
    """Ranks the documents; None if no document shares a telling word with any story."""
    settings = use.retrieval
    own = IndexWords.of(stories, index.device)
    idf = idf_of(own.vocabulary)
    rough = index.candidates(own.counts(), own.vocabulary, idf, _CANDIDATES)
    if not len(rough.values):
        return None
    numbers = _pool(rough, with_sample=settings.ranker != "tfidf")
    documents = index.documents(numbers)
    is_candidate = rough.keep_columns(from_host(numbers, index.device)).to_dense() > 0

    both = IndexWords.of(Documents.concatenate([documents, stories], index.name), index.device)
    counts = both.counts()
    idf = idf_of(both.vocabulary)
    queries = counts.between(len(numbers), len(counts))
    by_cosine = TfIdf.of_documents(counts.between(0, len(numbers)), idf)
    ranker: Ranker = by_cosine
    scores = ranker.score([queries])
    cosines = scores.to_dense() * is_candidate
    if settings.ranker != "tfidf":
        ranker, scores = _fitted_scores(both, len(numbers), settings)

    fits = cosines.amax(1, keepdim=True) >= use.least_cosine
    scores = scores.keep((is_candidate & fits)[scores.rows, scores.columns.long()])
    best = scores.with_values(ranker.relative(scores, scores.row_maxima())).keep_largest(use.count)
    weights = best.with_values(best.values**use.power)
    weights = weights.keep(weights.values >= use.least_weight)
    is_covered = (_coverage(by_cosine, queries) >= use.full_coverage) & is_candidate
    return Ranked(documents, CSR.from_dense(weights.to_dense().maximum(is_covered)), cosines)


def _coverage(ranker: TfIdf, queries: CSR) -> Tensor:
    """The share [queries, documents] of each document's squared weights that is on said words."""
    postings = ranker.postings.unpacked(queries.values.device)
    said = queries.with_values(torch.ones_like(queries.values))
    return said.spgemm(postings.with_values(postings.values.square())).to_dense()


def _pool(rough: CSR, *, with_sample: bool) -> NDArray[np.int64]:
    numbers = rough.columns.long()
    if with_sample:
        sample = torch.arange(_SAMPLE, device=numbers.device) * rough.width // _SAMPLE
        numbers = torch.cat([numbers, sample])
    return to_host(sorted_unique(numbers))


def _fitted_scores(
    both: IndexWords, n_documents: int, settings: RetrievalSettings
) -> tuple[Ranker, CSR]:
    """The text has the documents, and then the stories. The scores are [stories, documents]."""
    n_words = len(both.vocabulary)
    corpus = both.text.between(0, n_documents)
    settings = settings.model_copy(update={"postings": None, "count": None})
    if settings.ranker == "mutual-information":
        settings = settings.model_copy(update={"max_share": _CONTENT_SHARE})
    with suppress_notices():
        model = estimate_model(count_ngrams(corpus, n_words, settings.query_order))
    counts = GroupCounts.by_document(corpus.as_shards(), model.index)
    ranker = RANKERS[settings.ranker].fit(counts, model, settings, model.workspace)
    known = KnownText(both.text.between(n_documents, both.text.n_documents), n_words)
    return ranker, ranker.score([known.word_counts, *known.ngram_counts(model.index, ranker.order)])
