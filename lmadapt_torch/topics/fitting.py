"""From a corpus to its topics, and to the documents that each topic counts."""

from dataclasses import replace

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.tensors import SparseRows, distinct, find_sorted, take, where_true
from lmadapt_torch.text import MARKERS, Corpus, Role
from lmadapt_torch.topics.keywords import choose_keywords, cluster_keywords, keyword_memberships
from lmadapt_torch.topics.kmeans import spherical_kmeans, spread_seeds
from lmadapt_torch.topics.lda import LDA
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.settings import TopicSettings
from lmadapt_torch.topics.vectors import (
    centroids_of,
    group_sums,
    inverse_frequencies,
    unit_vectors,
)

_WORDS_PER_TOPIC = 4  # with fewer than this, the limits on document frequency are lifted
_LEAST_MEMBERSHIP = 0.05


def fit_topics(
    corpus: Corpus, n_words: int, labels: Tensor, settings: TopicSettings, seed: int
) -> tuple[TopicModel, SparseRows]:
    """The topics, and memberships [documents, topics]. A label [documents] is -1 if absent."""
    counts, settings = _feature_counts(corpus, n_words, settings)
    n_topics = min(settings.n_topics, len(counts))
    if n_topics < settings.n_topics:
        notice(f"there are only {len(counts)} documents, so only that many topics are learned.")
    words = _topic_words(counts, settings, n_topics)
    features = counts.keep_columns(words)
    idf = inverse_frequencies(features)
    if settings.method == "lda":
        lda = _lda(n_topics, settings, seed)
        document_topics = lda.fit_transform(features)
        memberships = SparseRows.one_hot(document_topics.argmax(1), n_topics)
        word_probs, alpha, sizes = (
            lda.topic_word.T,
            lda.topic_prior,
            features.row_sums() @ document_topics,
        )
    else:
        if settings.method == "kmeans":
            memberships = _by_kmeans(unit_vectors(features, idf), labels, n_topics, settings, seed)
        else:
            memberships = _by_keywords(features, n_topics, settings)
        sums = group_sums(features, memberships)
        sizes, alpha = sums.sum(0), torch.full_like(sums[0], settings.alpha)
        word_probs = _smoothed(sums, features.column_sums(), settings.eta)
    model = TopicModel(
        settings, words, word_probs.contiguous(), sizes / sizes.sum(), alpha, alpha, idf, None
    )
    if settings.assignment == "soft":
        memberships = _soft(
            document_topics if settings.method == "lda" else model.infer(counts), settings
        )
    centroids = None
    if settings.weights == "cosine":
        centroids = centroids_of(features, idf, memberships)
    filled = (memberships.column_sizes() > 0).float()
    return replace(model, filled=filled, centroids=centroids), memberships


def _feature_counts(
    corpus: Corpus, n_words: int, settings: TopicSettings
) -> tuple[SparseRows, TopicSettings]:
    """[documents, vocabulary], and the settings with the features that could be had."""
    if settings.features == "words":
        return corpus.word_counts(n_words), settings
    roles = corpus.roles
    if roles is not None:
        wanted = (
            (roles >= settings.least_role)
            & (roles != Role.UNTAGGED)
            & (corpus.words >= len(MARKERS))
        )
        if bool(wanted.any()):
            if settings.features == "content" and not bool((roles == Role.CONTENT).any()):
                notice(
                    "no word is tagged as a noun, verb or modifier, so topics use entities alone."
                )
            return corpus.only(wanted).word_counts(n_words), settings
    notice(
        f"no word of the corpus is tagged as one of its {settings.features}, so topics use all "
        "words. Name its tags in tags.fields, or a tagger in tags.taggers."
    )
    return corpus.word_counts(n_words), settings.model_copy(update={"features": "words"})


def _topic_words(counts: SparseRows, settings: TopicSettings, n_topics: int) -> Tensor:
    spread = counts.column_sizes()
    usable = spread > 0
    usable[: len(MARKERS)] = False
    telling = usable & (spread >= settings.min_documents)
    telling &= spread <= settings.max_share * len(counts)
    if int(telling.sum()) >= _WORDS_PER_TOPIC * n_topics:
        return where_true(telling)
    return where_true(usable if bool(usable.any()) else spread > 0)


def _lda(n_topics: int, settings: TopicSettings, seed: int) -> LDA:
    keys = {"alpha", "eta", "passes", "warm_passes", "learn_priors", "tolerance", "batch_size"}
    return LDA(n_topics, seed=seed, **settings.model_dump(include=keys))


def seed_labels(labels: Tensor, settings: TopicSettings) -> Tensor:
    """The label [topics] from which each topic starts, or none if they do not start from labels."""
    used = settings.method == "kmeans" and settings.seeding != "kmeans++"
    return distinct(take(labels, where_true((labels >= 0) & used)))[0]


def _by_kmeans(
    vectors: SparseRows, labels: Tensor, n_topics: int, settings: TopicSettings, seed: int
) -> SparseRows:
    if len(present := seed_labels(labels, settings)):
        start, n_topics = find_sorted(present, labels), len(present)
    elif settings.seeding == "labels":
        raise LmadaptError('topics.seeding is labels, but no document has a "topic".')
    else:
        start = spread_seeds(vectors, n_topics, seed)
    return SparseRows.one_hot(spherical_kmeans(vectors, start, n_topics, settings.passes), n_topics)


def _by_keywords(features: SparseRows, n_topics: int, settings: TopicSettings) -> SparseRows:
    counts = features.keep_columns(choose_keywords(features, settings.n_keywords))
    clusters = cluster_keywords(counts, n_topics)
    found = keyword_memberships(counts, clusters, settings.min_keywords, settings.max_memberships)
    if len(found.values):
        return found
    notice(f"no document has {settings.min_keywords} keywords of one topic, so one is enough.")
    return keyword_memberships(counts, clusters, 1, settings.max_memberships)


def _smoothed(sums: Tensor, overall: Tensor, eta: float) -> Tensor:
    """p(word | topic) from counts [words, topics], with eta a word spread as the corpus's are."""
    sums = sums + (overall / overall.mean() * eta)[:, None]
    return sums / sums.sum(0)


def _soft(document_topics: Tensor, settings: TopicSettings) -> SparseRows:
    """Each document shared among its few main topics, so that the tables stay sparse."""
    main = document_topics >= _LEAST_MEMBERSHIP * document_topics.amax(1, keepdim=True)
    kept = SparseRows.of(document_topics * main).keep_largest(settings.max_memberships)
    return kept.with_values(kept.values / take(kept.row_sums(), kept.rows))
