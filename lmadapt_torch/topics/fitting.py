"""From a corpus to its topics, and to the documents that each topic counts."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, Workspace
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.tensors import CSR, find_sorted, take, unique_inverse, where_true
from lmadapt_torch.text import SPECIAL_TOKENS, Corpus, TagRole
from lmadapt_torch.text.tfidf import inverse_document_frequencies, tfidf_vectors
from lmadapt_torch.topics.centroids import centroids_of, group_sums, group_unigrams, smoothed
from lmadapt_torch.topics.keywords import choose_keywords, cluster_keywords, keyword_memberships
from lmadapt_torch.topics.kmeans import kmeans_plus_plus, spherical_kmeans
from lmadapt_torch.topics.lda_training import LdaTrainer
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.names import Names
from lmadapt_torch.topics.settings import TopicSettings
from lmadapt_torch.topics.sparse_inference import word_votes
from lmadapt_torch.topics.sparse_training import SparseTrainer
from lmadapt_torch.topics.steps import MOST_DENSE_TOPICS, is_sparse, outgrows_memory
from lmadapt_torch.topics.topic_matrix import TopicMatrix
from lmadapt_torch.topics.variational import mean

_WORDS_PER_TOPIC = 4  # with fewer than this, the limits on document frequency are lifted
_MIN_MEMBERSHIP = 0.05
_UNIGRAM_PRIOR = 0.2  # pseudo-counts for an average word


class _Found(NamedTuple):
    word_probs: Tensor | TopicMatrix  # [topic words, topics]
    shares: Tensor  # [topics]
    alpha: Tensor  # [topics]
    memberships: CSR  # [documents, topics]


def fit_topics(
    corpus: Shards[Corpus],
    n_words: int,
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
    n_topics = min(settings.n_topics, counts.n_rows)
    if n_topics < settings.n_topics:
        notice(f"there are only {counts.n_rows} documents, so only that many topics are learned.")
    words = _topic_words(counts, settings, n_topics)
    features = counts.map(lambda chunk: chunk.keep_columns(words))
    held_out = None if dev is None else count(dev).keep_columns(words)
    idf = inverse_document_frequencies(features.sum(CSR.column_nnz), features.n_rows)
    if settings.method != "lda":
        found = _by_clusters(features, held_out, idf, labels, n_topics, settings, seed, monitor)
    elif _takes_sparse_step(len(words), n_topics, settings, corpus.workspace):
        found = _by_sparse_lda(features, held_out, n_topics, settings, seed, monitor)
    else:
        likeness = None if earlier is None else _likeness(words, *earlier)
        found = _by_dense_lda(features, held_out, likeness, n_topics, settings, seed, monitor)
    every_topic = torch.ones_like(found.alpha)
    model = TopicModel(
        settings, words, found.word_probs, found.shares, found.alpha, every_topic, idf, None, names
    )
    memberships = found.memberships
    if settings.assignment == "soft" and settings.method != "lda":
        memberships = counts.gather(lambda chunk: _soft(model.infer(chunk).sparse(), settings))
    return _with_members(model, memberships, corpus, features, n_words), memberships


def _with_members(
    model: TopicModel, memberships: CSR, corpus: Shards[Corpus], features: Shards[CSR], n_words: int
) -> TopicModel:
    """The model with all that depends on its topics' documents."""
    settings, sparse = model.settings, model.is_sparse
    model = replace(model, filled=(memberships.column_nnz() > 0).float())
    if isinstance(model.word_probs, TopicMatrix):
        shares, count = model.shares * model.filled, settings.topics_per_text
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


def _takes_sparse_step(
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


def _by_sparse_lda(
    features: Shards[CSR],
    dev: CSR | None,
    n_topics: int,
    settings: TopicSettings,
    seed: int,
    monitor: Monitor,
) -> _Found:
    keys = {"alpha", "eta", "passes", "warm_passes", "topics_per_word", "topics_per_text"}
    lda = SparseTrainer(n_topics, seed=seed, monitor=monitor, **settings.model_dump(include=keys))
    posterior, topics = lda.fit(features, dev)
    memberships = topics.gather(partial(_memberships, settings=settings))
    word_probs = posterior.word_probs(features.workspace)
    return _Found(word_probs, posterior.shares, posterior.alpha, memberships)


def _by_dense_lda(
    features: Shards[CSR],
    dev: CSR | None,
    likeness: Tensor | None,
    n_topics: int,
    settings: TopicSettings,
    seed: int,
    monitor: Monitor,
) -> _Found:
    keys = {"alpha", "eta", "passes", "warm_passes", "learn_priors", "tolerance", "batch_size"}
    lda = LdaTrainer(n_topics, seed=seed, monitor=monitor, **settings.model_dump(include=keys))
    if likeness is None:
        posterior, topics = lda.fit(features, dev)
    else:
        posterior, topics = lda.refit(features, likeness, dev)
    if settings.assignment == "soft":
        memberships = topics.gather(lambda chunk: _soft(CSR.from_torch(chunk), settings))
    else:
        memberships = CSR.one_hot(topics.gather(lambda chunk: chunk.argmax(1)), n_topics)
    sizes = features.sum(lambda chunk, shares: chunk.row_sums() @ shares, topics)
    word_probs = mean(posterior.word_topic, 0).contiguous()
    return _Found(word_probs, sizes / sizes.sum(), posterior.alpha, memberships)


def _by_clusters(
    features: Shards[CSR],
    dev: CSR | None,
    idf: Tensor,
    labels: Tensor,
    n_topics: int,
    settings: TopicSettings,
    seed: int,
    monitor: Monitor,
) -> _Found:
    if settings.method == "kmeans":
        unit = partial(tfidf_vectors, idf=idf)
        vectors, dev = features.map(unit), None if dev is None else unit(dev)
        memberships = _by_kmeans(vectors, dev, labels, n_topics, settings, seed, monitor)
    else:
        memberships = _by_keywords(features, n_topics, settings)
    sums = group_sums(features, memberships)
    word_probs = smoothed(sums, features.sum(CSR.column_sums), settings.eta).contiguous()
    sizes = sums.sum(0)
    return _Found(
        word_probs, sizes / sizes.sum(), torch.full_like(sizes, settings.alpha), memberships
    )


def _feature_counts(
    text: Corpus, n_words: int, settings: TopicSettings, names: Names | None
) -> CSR:
    """[documents, vocabulary and names]"""
    if settings.features == "words":
        return text.word_counts(n_words)
    usable = (_roles(text) >= settings.min_role) & (text.words >= len(SPECIAL_TOKENS))
    if names is not None:
        features, usable = names.merged(text, usable)
        text, n_words = replace(text, words=features), n_words + len(names)
    return text.filter(usable).word_counts(n_words)


def _roles(text: Corpus) -> Tensor:
    """[tokens], where an untagged token is of no use."""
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
    if int(mask.sum()) >= _WORDS_PER_TOPIC * min(n_topics, MOST_DENSE_TOPICS):
        return where_true(mask)
    return where_true(usable if bool(usable.any()) else document_frequency > 0)


def _likeness(words: Tensor, earlier: TopicModel, old_ids: Tensor) -> Tensor | None:
    """p(word, topic) [words, topics] in an earlier model; 0 for a name, or a word that it lacks."""
    if not isinstance(earlier.word_probs, Tensor):
        return None
    ids = (
        take(old_ids, words.clamp(max=len(old_ids) - 1))
        .long()
        .masked_fill_(words >= len(old_ids), -1)
    )
    rows = find_sorted(earlier.words, ids)
    joint = earlier.word_probs.index_select(0, rows.clamp(min=0))
    return joint.mul_(earlier.shares).mul_(rows[:, None] >= 0)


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
        start, n_topics = find_sorted(present, labels), len(present)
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
        return _soft(document_topics, settings)
    main = document_topics.keep_largest(1)
    return main.with_values(torch.ones_like(main.values))


def _soft(document_topics: CSR, settings: TopicSettings) -> CSR:
    """Soft memberships, cut to each document's few main topics so that the tables stay sparse."""
    least = _MIN_MEMBERSHIP * take(document_topics.row_maxima(), document_topics.rows)
    main = document_topics.keep(document_topics.values >= least)
    kept = main.keep_largest(settings.max_memberships)
    return kept.with_values(kept.values / take(kept.row_sums(), kept.rows))
