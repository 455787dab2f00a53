"""From a corpus to its topics, and to the documents that each topic counts."""

from dataclasses import replace
from functools import partial

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.errors import notice
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.tensors import CSR, ColumnWeights, find_sorted, take, where_true
from lmadapt_torch.text import SPECIAL_TOKENS, Corpus, TagRole
from lmadapt_torch.text.tfidf import inverse_document_frequencies
from lmadapt_torch.topics.kmeans import centroids_of, group_unigrams
from lmadapt_torch.topics.learners import (
    by_clusters,
    by_dense_lda,
    by_sparse_lda,
    soft_memberships,
    takes_sparse_step,
)
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.names import Names
from lmadapt_torch.topics.quality import TOP_WORDS, TopicSummary
from lmadapt_torch.topics.settings import TopicSettings
from lmadapt_torch.topics.sparse_inference import word_votes
from lmadapt_torch.topics.steps import MANY_TOPICS
from lmadapt_torch.topics.topic_matrix import TopicMatrix

_WORDS_PER_TOPIC = 4  # with fewer than this, the limits on document frequency are lifted
_UNIGRAM_PRIOR = 0.2  # pseudo-counts for an average word


def fit_topics(
    corpus: Shards[Corpus],
    n_words: int,
    document_names: pa.Array,
    labels: Tensor,
    settings: TopicSettings,
    seed: int,
    dev: Corpus | None = None,
    monitor: Monitor = NO_MONITOR,
    earlier: tuple[TopicModel, Tensor] | None = None,
) -> tuple[TopicModel, CSR]:
    """The topics, and memberships [documents, topics]. A label [documents] is -1 if absent.

    `dev` is only for the log. Dense LDA goes on from any `earlier` model of most of the corpus,
    which comes with the id [vocabulary] that each word had there.
    """
    settings = _with_possible_features(corpus, settings)
    names = Names.of(corpus, n_words, settings.min_documents) if settings.min_role else None
    count = partial(_feature_counts, n_words=n_words, settings=settings, names=names)
    counts = corpus.map(count)
    n_topics = min(settings.count, counts.n_rows)
    if n_topics < settings.count:
        notice(f"there are only {counts.n_rows} documents, so only that many topics are learned.")
    words = _topic_words(counts, settings, n_topics)
    features = counts.map(lambda chunk: chunk.keep_columns(words))
    held_out = None if dev is None else count(dev).keep_columns(words)
    idf = inverse_document_frequencies(features.sum(CSR.column_nnz), features.n_rows)
    if settings.method != "lda":
        found = by_clusters(
            features,
            dev=held_out,
            idf=idf,
            labels=labels,
            n_topics=n_topics,
            settings=settings,
            seed=seed,
            monitor=monitor,
        )
    elif takes_sparse_step(len(words), n_topics, settings, corpus.workspace):
        found = by_sparse_lda(features, held_out, n_topics, settings, seed, monitor)
    else:
        likeness = None if earlier is None else _likeness(words, *earlier)
        found = by_dense_lda(
            features,
            dev=held_out,
            likeness=likeness,
            n_topics=n_topics,
            settings=settings,
            seed=seed,
            monitor=monitor,
        )
    every_topic = torch.ones_like(found.alpha)
    model = TopicModel(
        settings=settings,
        words=words,
        word_probs=found.word_probs,
        shares=found.shares,
        alpha=found.alpha,
        filled=every_topic,
        idf=idf,
        centroids=None,
        names=names,
    )
    memberships = found.memberships
    if settings.assignment == "soft" and settings.method != "lda":
        memberships = counts.gather(
            lambda chunk: soft_memberships(model.infer(chunk).sparse(), settings)
        )
    model = _with_members(model, memberships, corpus, features, n_words)
    top = model.top_places(TOP_WORDS)
    summary = TopicSummary.of(top, features, _main_topics(memberships), corpus, document_names)
    return replace(model, summary=summary), memberships


def _main_topics(memberships: CSR) -> Tensor:
    """Each document's largest topic [documents], or -1 if it is in none."""
    main = ColumnWeights.by_rank(memberships, 1)
    assert main.columns is not None
    return main.columns.masked_fill(main.weights <= 0, -1)[:, 0]


def _with_members(
    model: TopicModel, memberships: CSR, corpus: Shards[Corpus], features: Shards[CSR], n_words: int
) -> TopicModel:
    """The model with all that depends on its topics' documents."""
    settings = model.settings
    sparse = model.is_sparse
    model = replace(model, filled=(memberships.column_nnz() > 0).float())
    if isinstance(model.word_probs, TopicMatrix):
        shares = model.shares * model.filled
        count = settings.topics_per_text
        model = replace(model, votes=word_votes(model.word_probs, shares, count, corpus.workspace))
    if settings.weights == "cosine":
        return replace(
            model, centroids=centroids_of(features, model.idf, memberships, sparse=sparse)
        )
    if settings.weights == "cross-entropy":
        every = corpus.view(lambda text: text.word_counts(n_words))
        unigrams = group_unigrams(every, memberships, _UNIGRAM_PRIOR, sparse=sparse)
        return replace(model, log_unigrams=unigrams)
    return model


def _feature_counts(
    text: Corpus, n_words: int, settings: TopicSettings, names: Names | None
) -> CSR:
    """The count of each feature, [documents, vocabulary and names]."""
    if settings.features == "words":
        return text.word_counts(n_words)
    usable = (_roles(text) >= settings.min_role) & (text.words >= len(SPECIAL_TOKENS))
    if names is not None:
        features, usable = names.merged(text, usable)
        text = replace(text, words=features)
        n_words = n_words + len(names)
    return text.filter(usable).word_counts(n_words)


def _roles(text: Corpus) -> Tensor:
    """The roles [tokens], where an untagged token is of no use."""
    if text.roles is None:
        return torch.zeros_like(text.words)
    return text.roles * (text.roles != TagRole.UNTAGGED)


def _with_possible_features(corpus: Shards[Corpus], settings: TopicSettings) -> TopicSettings:
    if settings.features == "words":
        return settings
    found = corpus.sum(
        lambda text: torch.bincount(
            _roles(text) * (text.words >= len(SPECIAL_TOKENS)), minlength=len(TagRole)
        )
    )
    if not bool(found[settings.min_role :].any()):
        notice(
            f"no word of the corpus is tagged as one of its {settings.features}, so topics use all "
            "words. Name its tags in tags.fields, or a tagger in tags.taggers."
        )
        return settings.model_copy(update={"features": "words"})
    if settings.features == "content" and not bool(found[int(TagRole.CONTENT)]):
        notice("no word is tagged as a noun, verb or modifier, so topics use entities alone.")
    return settings


def _topic_words(counts: Shards[CSR], settings: TopicSettings, n_topics: int) -> Tensor:
    """The ids of the words within the limits on document frequency."""
    document_frequency = counts.sum(CSR.column_nnz)
    usable = document_frequency > 0
    usable[: len(SPECIAL_TOKENS)] = False
    mask = usable & (document_frequency >= settings.min_documents)
    mask &= document_frequency <= settings.max_share * counts.n_rows
    if int(mask.sum()) >= _WORDS_PER_TOPIC * min(n_topics, MANY_TOPICS):
        return where_true(mask)
    return where_true(usable if bool(usable.any()) else document_frequency > 0)


def _likeness(words: Tensor, earlier: TopicModel, old_ids: Tensor) -> Tensor | None:
    """p(word, topic) [words, topics] in an earlier model; 0 for a name, or a word that it lacks."""
    if not isinstance(earlier.word_probs, Tensor):
        return None
    is_name = words >= len(old_ids)
    ids = take(old_ids, words.clamp(max=len(old_ids) - 1)).long().masked_fill_(is_name, -1)
    rows = find_sorted(earlier.words, ids)
    joint = earlier.word_probs.index_select(0, rows.clamp(min=0))
    return joint.mul_(earlier.shares).mul_(rows[:, None] >= 0)
