"""Ranking an archive's candidates for some stories, by one of the project's rankers."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.adapt import KnownText
from lmadapt_torch.archive.index import ArchiveIndex, Idf
from lmadapt_torch.archive.settings import Use
from lmadapt_torch.archive.words import IndexWords
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.ngram import GroupCounts, count_ngrams, estimate_model
from lmadapt_torch.retrieval import RANKERS, Ranker, RetrievalSettings
from lmadapt_torch.retrieval.vector_space import TfIdf
from lmadapt_torch.tensors import CSR, from_host, sorted_unique, to_host
from lmadapt_torch.text import Documents

_CANDIDATES = 100  # for each story
_SAMPLE = 200  # other documents, which stand for the archive at large when a ranker is fitted
# The candidates all share the words that are merely common, so only rarer ones are content words.
_CONTENT_SHARE = 0.03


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
