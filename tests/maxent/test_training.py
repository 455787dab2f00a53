import math
import random

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch import LmadaptError
from lmadapt_torch.distributed import Shards, Workspace
from lmadapt_torch.maxent import (
    FeatureBatch,
    Features,
    MaxentSettings,
    TopicText,
    TrainingTokens,
    choose_topic_words,
    fit_maxent,
)
from lmadapt_torch.maxent.gis import discounted_targets, informative, scaling_step
from lmadapt_torch.maxent.lbfgs import lbfgs
from lmadapt_torch.maxent.objective import Objective, Prior
from lmadapt_torch.ngram import count_ngrams, estimate_model
from lmadapt_torch.tensors import CSR
from lmadapt_torch.text import END, START
from tests.support.texts import N_WORDS, WORDS, corpus_of, documents

TOPIC_WORDS = [(3, 1), (3, 2), (4, 1), (7, 2)]  # a word and its topic


def features_of(texts, order):
    index = estimate_model(count_ngrams(corpus_of(texts), N_WORDS, order)).index
    return Features(
        index,
        CSR.from_coo(*torch.tensor(TOPIC_WORDS).T, (N_WORDS, 3)),
        Workspace(torch.device("cpu")),
    )


def topic_text(texts):
    return TopicText(corpus_of(texts), torch.arange(1, len(texts) + 1) % 3)


def shards(text):
    return Shards.of(text, len(text.topics), text.topics.device)


def scaled(objective, targets, free, steps):
    weights = torch.zeros_like(targets)
    for _ in range(steps):
        weights = scaling_step(objective, targets, weights, free)[0]
    return weights


def random_weights(features, seed):
    return torch.randn(sum(features.sizes), generator=torch.Generator().manual_seed(seed)).double()


def random_texts(n_sentences):
    draw = random.Random(0)
    return [
        [draw.choices(WORDS, k=draw.randrange(9)) for _ in range(n_sentences)] for _ in range(3)
    ]


def dense_log_probs(features, weights, texts, topics):
    """Of each token, by a softmax over the whole vocabulary."""
    index, names = features.index, []
    for order, size in enumerate(index.sizes, 1):
        names += map(tuple, index.ngram_words(order, torch.arange(size)).T.tolist())
    places = {
        name: place for place, name in enumerate([*names, *(("topic", *p) for p in TOPIC_WORDS)])
    }
    words, log_probs = [word for word in range(N_WORDS) if word != START], []
    for text, topic in zip(texts, topics, strict=True):
        for sentence in text:
            history = (START,)
            for target in [*sentence, END]:
                active = torch.zeros((len(words), len(places)), dtype=torch.float64)
                for row, word in enumerate(words):
                    ngrams = [(*history[cut:], word) for cut in range(len(history) + 1)]
                    for name in places.keys() & {*ngrams, ("topic", word, topic)}:
                        active[row, places[name]] = 1
                log_probs.append((active @ weights).log_softmax(0)[words.index(target)])
                history += (target,)
    return torch.stack(log_probs)


@given(documents, documents, st.integers(1, 4), st.integers(0, 99))
def test_likelihood_and_gradient_equal_a_dense_softmax(train, other, order, seed):
    features, texts = features_of(train, order), other + train[:1]
    text, weights = topic_text(texts), random_weights(features, seed).requires_grad_()
    loss = -dense_log_probs(features, weights, texts, text.topics.tolist()).sum()
    loss.backward()
    problem = FeatureBatch.of(features, TrainingTokens.of(features.index, text))
    own, gradient = weights.detach()[problem.ids], torch.zeros_like(weights)
    gradient[problem.ids] = problem.expectations(own)[1] - problem.counts
    assert problem.loss(own) == pytest.approx(float(loss.detach()))
    assert torch.allclose(gradient, weights.grad, atol=1e-8)
    null = dense_log_probs(features, weights.detach(), texts, [0] * len(texts))
    assert torch.allclose(
        features.null_model(weights.detach()).score(text.corpus), null.float(), atol=1e-4
    )


def test_both_trainers_meet_the_targets_at_the_same_optimum():
    texts = random_texts(10)
    features = features_of(texts, 3)
    objective = Objective.of(features, shards(topic_text(texts)))
    targets = objective.expectations(0.5 * random_weights(features, 0))[1]
    climbed = lbfgs(objective, targets, 0 * targets, targets > 0, Prior(0, 0), 300)
    losses = []
    for weights in (scaled(objective, targets, targets > 0, 2500), climbed):
        total, expected = objective.expectations(weights)
        assert torch.allclose(expected, targets, atol=2e-3)
        losses.append(float(objective.loss(weights, total, objective.counts)))
    assert losses[0] == pytest.approx(losses[1], rel=1e-4)


def test_scaling_meets_good_turing_targets():
    draw = random.Random(0)
    texts = [[draw.choices(WORDS, k=draw.randrange(5)) for _ in range(9)] for _ in range(3)]
    features = features_of(texts, 2)
    problem = Objective.of(features, shards(topic_text(texts)))
    targets, free = discounted_targets(problem).double(), informative(problem)
    bigrams = slice(N_WORDS, -len(TOPIC_WORDS))
    free[bigrams] &= problem.counts[bigrams] <= 2  # with so few words, all would conflict
    assert float(targets[:N_WORDS].sum()) == pytest.approx(len(corpus_of(texts)))
    assert (targets[problem.counts == 1] < 1).all()
    weights = scaled(problem, targets, free, 1500)
    assert torch.allclose(problem.expectations(weights)[1][free], targets[free], atol=0.02)


def test_minibatches_reach_the_optimum_of_lbfgs():
    texts = random_texts(12)
    features, text = features_of(texts, 3), topic_text(texts)
    problem, prior = (
        FeatureBatch.of(features, TrainingTokens.of(features.index, text)),
        Prior(0.3, 1),
    )

    def objective(**settings):
        weights = fit_maxent(
            features, shards(text), None, MaxentSettings(**prior._asdict(), **settings)
        )[0]
        return problem.loss(weights[problem.ids]) + float(prior.cost(weights)[0])

    best = objective(passes=200)
    assert best <= objective(trainer="minibatch", batch_size=60, passes=40) < 1.005 * best
    assert objective(passes=2) > 1.005 * best


@pytest.mark.parametrize("trainer", ["lbfgs", "minibatch", "gis"])
def test_cut_off_features_have_no_weight(trainer):
    texts = random_texts(12)
    features, text = features_of(texts, 3), topic_text(texts)
    weights = fit_maxent(
        features, shards(text), text, MaxentSettings(trainer=trainer, min_counts=[2], passes=4)
    )[0]
    problem = FeatureBatch.of(features, TrainingTokens.of(features.index, text))
    ngrams = slice(N_WORDS, -len(TOPIC_WORDS))
    used, frequent = weights[problem.ids][ngrams] != 0, problem.counts[ngrams] >= 2
    assert not (used & ~frequent).any() and used.sum() > frequent.sum() / 2


def test_dev_chooses_a_stronger_prior_for_noise():
    texts = random_texts(30)
    features = features_of([text[:15] for text in texts], 3)
    train, dev = (
        topic_text([text[half] for text in texts]) for half in (slice(15), slice(15, None))
    )
    on_itself, on_dev = (
        fit_maxent(features, shards(train), judge, MaxentSettings())[1] for judge in (train, dev)
    )
    assert on_dev.l2 > on_itself.l2 and on_dev.l1 > on_itself.l1


@pytest.mark.parametrize("rate", [1e3, 1e30])
def test_divergence_is_reported_with_its_cause(rate):
    texts = random_texts(12)
    with pytest.raises(LmadaptError, match=r"diverged.*lower maxent.rate"):
        fit_maxent(
            features_of(texts, 3),
            shards(topic_text(texts)),
            None,
            MaxentSettings(trainer="minibatch", rate=rate),
        )


@given(st.integers(0, 99), st.integers(1, 5))
def test_topic_words_follow_the_formula(seed, most):
    counts = torch.rand((4, 12), generator=torch.Generator().manual_seed(seed)) ** 4 * 40 + 0.1
    totals, expected = counts.sum(0), set()
    for topic in range(1, 4):
        lifts = counts[topic] / counts[topic].sum() / (totals / totals.sum())
        scores = sorted((counts[topic, w] * math.log(lifts[w]), w) for w in range(3, 12))
        expected |= {(word, topic) for score, word in scores[-most:] if score > 1}
    chosen = choose_topic_words(CSR.from_torch(counts), 1, most)
    assert set(zip(chosen.rows.tolist(), chosen.columns.tolist(), strict=True)) == expected


def test_a_rare_pair_of_common_words_keeps_a_sound_weight():
    texts = [[[3, 4, 3, 5]] * 30_000 + [[3, 3], [4, 5, 6, 7]]]
    features, text = features_of(texts, 3), topic_text(texts)
    weights = fit_maxent(features, shards(text), None, MaxentSettings(passes=10))[0]
    assert float(weights.abs().max()) < 15
