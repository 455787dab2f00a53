"""The ways to learn topics from the features of documents: LDA's two steps, and clustering."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, Workspace
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.monitor import Monitor
from lmadapt_torch.tensors import CSR, find_sorted, take, unique_inverse, where_true
from lmadapt_torch.text.tfidf import tfidf_vectors
from lmadapt_torch.topics.keywords import choose_keywords, cluster_keywords, keyword_memberships
from lmadapt_torch.topics.kmeans import group_sums, kmeans_plus_plus, smoothed, spherical_kmeans
from lmadapt_torch.topics.lda_training import LdaTrainer
from lmadapt_torch.topics.settings import TopicSettings
from lmadapt_torch.topics.sparse_training import SparseTrainer
from lmadapt_torch.topics.steps import is_sparse, outgrows_memory
from lmadapt_torch.topics.topic_matrix import TopicMatrix
from lmadapt_torch.topics.variational import mean

_MIN_MEMBERSHIP = 0.05


class LearnedTopics(NamedTuple):
    word_probs: Tensor | TopicMatrix  # [topic words, topics]
    shares: Tensor  # [topics]
    alpha: Tensor  # [topics]
    memberships: CSR  # [documents, topics]


def takes_sparse_step(
    n_words: int, n_topics: int, settings: TopicSettings, workspace: Workspace
) -> bool:
    if is_sparse(settings.step, n_topics, needs_dense=settings.dense_option is not None):
        return True
    if not outgrows_memory(n_words, n_topics, workspace):
        return False
    if settings.step == "dense" or settings.dense_option:
        key = settings.dense_option or "step"
        notice(f"topics.{key} asks for the dense step, so training will go over the limit.")
        return False
    notice("LDA takes the sparse step instead.")
    return True


def by_sparse_lda(
    features: Shards[CSR],
    dev: CSR | None,
    n_topics: int,
    settings: TopicSettings,
    seed: int,
    monitor: Monitor,
) -> LearnedTopics:
    keys = {"alpha", "eta", "passes", "warm_passes", "topics_per_word", "topics_per_text"}
    lda = SparseTrainer(n_topics, seed=seed, monitor=monitor, **settings.model_dump(include=keys))
    posterior, topics = lda.fit(features, dev)
    memberships = topics.gather(partial(_memberships, settings=settings))
    word_probs = posterior.word_probs(features.workspace)
    return LearnedTopics(word_probs, posterior.shares, posterior.alpha, memberships)


def by_dense_lda(
    features: Shards[CSR],
    dev: CSR | None,
    likeness: Tensor | None,
    n_topics: int,
    settings: TopicSettings,
    seed: int,
    monitor: Monitor,
) -> LearnedTopics:
    keys = {"alpha", "eta", "passes", "warm_passes", "learn_priors", "tolerance", "batch_size"}
    lda = LdaTrainer(n_topics, seed=seed, monitor=monitor, **settings.model_dump(include=keys))
    if likeness is None:
        posterior, topics = lda.fit(features, dev)
    else:
        posterior, topics = lda.refit(features, likeness, dev)
    if settings.assignment == "soft":
        memberships = topics.gather(lambda chunk: soft_memberships(CSR.from_torch(chunk), settings))
    else:
        memberships = CSR.one_hot(topics.gather(lambda chunk: chunk.argmax(1)), n_topics)
    sizes = features.sum(lambda chunk, shares: chunk.row_sums() @ shares, topics)
    word_probs = mean(posterior.word_topic, 0).contiguous()
    return LearnedTopics(word_probs, sizes / sizes.sum(), posterior.alpha, memberships)


def by_clusters(
    features: Shards[CSR],
    dev: CSR | None,
    idf: Tensor,
    labels: Tensor,
    n_topics: int,
    settings: TopicSettings,
    seed: int,
    monitor: Monitor,
) -> LearnedTopics:
    if settings.method == "kmeans":
        unit = partial(tfidf_vectors, idf=idf)
        vectors = features.map(unit)
        dev = None if dev is None else unit(dev)
        memberships = _by_kmeans(vectors, dev, labels, n_topics, settings, seed, monitor)
    else:
        memberships = _by_keywords(features, n_topics, settings)
    sums = group_sums(features, memberships)
    word_probs = smoothed(sums, features.sum(CSR.column_sums), settings.eta).contiguous()
    sizes = sums.sum(0)
    return LearnedTopics(
        word_probs, sizes / sizes.sum(), torch.full_like(sizes, settings.alpha), memberships
    )


def seed_labels(labels: Tensor, settings: TopicSettings) -> Tensor:
    """The label [topics] from which each topic starts, or none if they do not start from labels."""
    used = settings.method == "kmeans" and settings.seeding != "kmeans++"
    return unique_inverse(take(labels, where_true((labels >= 0) & used)))[0]


def _by_kmeans(
    vectors: Shards[CSR],
    dev: CSR | None,
    labels: Tensor,
    n_topics: int,
    settings: TopicSettings,
    seed: int,
    monitor: Monitor,
) -> CSR:
    if len(present := seed_labels(labels, settings)):
        start = find_sorted(present, labels)
        n_topics = len(present)
    elif settings.seeding == "labels":
        raise LmadaptError('topics.seeding is labels, but no document has a "topic".')
    else:
        start = kmeans_plus_plus(vectors, n_topics, seed)
    clusters = spherical_kmeans(vectors, start, n_topics, settings.passes, dev, monitor)
    return CSR.one_hot(clusters, n_topics)


def _by_keywords(features: Shards[CSR], n_topics: int, settings: TopicSettings) -> CSR:
    keywords = choose_keywords(features, settings.n_keywords)
    counts = features.view(lambda chunk: chunk.keep_columns(keywords))
    clusters = cluster_keywords(counts, n_topics)
    found = keyword_memberships(counts, clusters, settings.min_keywords, settings.max_memberships)
    if len(found.values):
        return found
    notice(f"no document has {settings.min_keywords} keywords of one topic, so one is enough.")
    return keyword_memberships(counts, clusters, 1, settings.max_memberships)


def _memberships(document_topics: CSR, settings: TopicSettings) -> CSR:
    """A document with no topic words joins no topic."""
    if settings.assignment == "soft":
        return soft_memberships(document_topics, settings)
    main = document_topics.keep_largest(1)
    return main.with_values(torch.ones_like(main.values))


def soft_memberships(document_topics: CSR, settings: TopicSettings) -> CSR:
    """Soft memberships, cut to each document's few main topics so that the tables stay sparse."""
    least = _MIN_MEMBERSHIP * take(document_topics.row_maxima(), document_topics.rows)
    main = document_topics.keep(document_topics.values >= least)
    kept = main.keep_largest(settings.max_memberships)
    return kept.with_values(kept.values / take(kept.row_sums(), kept.rows))
