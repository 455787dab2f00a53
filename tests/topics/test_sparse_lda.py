"""LDA's sparse step and its inference, against loops and against the dense forms."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from lmadapt_torch import LmadaptError
from lmadapt_torch.distributed import Shards
from lmadapt_torch.tensors import CSR, PackedCSR
from lmadapt_torch.topics import LDA, quality
from lmadapt_torch.topics.sparse_step import (
    Entries,
    KeptTopics,
    SparseStep,
    expected_counts,
    urns_of,
)
from lmadapt_torch.topics.variational import infer_topics, mean, ratios
from tests.topics.test_lda import planted

ALPHA, ETA, N_TOPICS = 0.3, 0.1, 7
seeds = st.integers(0, 10_000)


class State:
    """Random counts [6, 9], and a phi [documents, words, topics] with `n_kept` topics an entry."""

    def __init__(self, seed, n_kept):
        torch.manual_seed(seed)
        self.counts = (torch.randint(1, 4, (6, 9)) * (torch.rand(6, 9) < 0.5)).float()
        self.counts[0], self.counts[1, 0] = 0, 1
        rows = CSR.from_dense(self.counts)
        self.workspace = Shards.of_matrix(rows).workspace
        self.entries = Entries.of(rows, torch.arange(6))
        shares, topics = torch.rand(N_TOPICS, len(rows.values)).topk(n_kept, dim=0)
        self.kept = KeptTopics(topics.int(), mean(shares, 0))
        self.phi = self.dense(self.kept)
        expected = self.phi * self.counts[:, :, None]
        self.in_document, self.in_word = expected.sum(1), expected.sum(0)

    def dense(self, kept):
        by_word, phi = self.entries.by_word, torch.zeros(6, 9, N_TOPICS)
        for topics, shares in zip(kept.topics, kept.shares, strict=True):
            phi[by_word.columns.long(), by_word.rows, topics.long()] += shares
        return phi

    def step(self, collapsed):
        word_topic = PackedCSR.of(CSR.from_dense(self.in_word))
        urns, sizes = urns_of(word_topic, 1, self.workspace), self.in_word.sum(0)
        return SparseStep(
            word_topic, sizes, urns, ALPHA, ETA, collapsed, 1, self.workspace, 1 << 22
        )


@given(seeds, st.booleans(), st.sampled_from([1, 2, 4]))
def test_the_step_equals_a_loop_over_entries(seed, collapsed, n_kept):
    """CVB0 (Asuncion et al., equation 8), over the kept topics and those that the step draws."""
    state = State(seed, n_kept)
    step = state.step(collapsed)
    drawn = step._by_document(state.entries, state.kept)[0].T.tolist()
    found = state.dense(step(state.entries, state.kept)[0])
    for (document, word), others in zip(state.counts.nonzero().tolist(), drawn, strict=True):
        own = state.phi[document, word] * state.counts[document, word] * collapsed
        scores = torch.zeros(N_TOPICS)
        for topic in {*state.phi[document, word].nonzero()[:, 0].tolist(), *others}:
            in_document = state.in_document[document, topic] - own[topic] + ALPHA
            in_word = state.in_word[word, topic] - own[topic] + ETA
            size = state.in_word[:, topic].sum() - own[topic] + 9 * ETA
            scores[topic] = in_document * in_word / size
        shares, topics = found[document, word].topk(n_kept)
        assert_close(scores[topics], scores.topk(n_kept).values)  # tied topics may differ
        assert_close(shares, mean(scores[topics], 0))


@given(seeds)
def test_draws_are_topics_of_the_document_and_of_the_word(seed):
    state = State(seed, 1)
    drawn = state.step(True)._by_document(state.entries, state.kept)[0].long()
    documents, words = state.counts.nonzero().T
    assert (state.in_document[documents, drawn[:2]] > 0).all()
    assert (state.in_word[words, drawn[2:]] > 0).all()


@given(seeds)
def test_a_words_urn_holds_topics_in_proportion(seed):
    state = State(seed, 3)
    used = state.in_word.sum(1) > 0
    for urn, counts in zip(state.step(True).urns[used], state.in_word[used], strict=True):
        expected = len(urn) * mean(counts, 0)
        assert (torch.bincount(urn, minlength=N_TOPICS) - expected).abs().max() < 1.001


@given(seeds)
def test_with_every_topic_kept_it_is_the_dense_step(seed):
    state = State(seed, N_TOPICS)
    theta, beta = mean(state.in_document + ALPHA, 1), mean(state.in_word + ETA, 0)
    counts, kept = state.entries.by_document, state.kept
    shares = ratios(counts, theta, beta)
    expected = shares.transpose()[0].spmm(theta) * beta

    kept, likelihood = state.step(False)(state.entries, kept)
    run = expected_counts(state.entries.by_word, kept, N_TOPICS, state.workspace)
    found = torch.zeros(9 * N_TOPICS).index_add_(0, run.keys, run.values.float())
    assert_close(found.view(9, N_TOPICS), expected, atol=1e-4, rtol=1e-4)
    assert float(likelihood) == pytest.approx(
        float(counts.values @ counts.sddmm(theta, beta).log()), rel=1e-4
    )


def test_inference_over_every_topic_is_the_dense_one():
    counts = planted()[0]
    lda = LDA(4, step="sparse", topics_per_text=4).fit(counts)
    expected = infer_topics(CSR.from_dense(counts), lda.topic_word.T, lda.topic_prior, 50)
    assert_close(lda.transform(counts), expected, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_planted_topics_are_recovered_and_predict_as_well_as_dense_ones(seed):
    counts, topics = planted(seed, n_topics=12, n_documents=900)
    train, test = counts[:800], counts[800:]
    sparse = LDA(24, step="sparse", seed=seed, topics_per_text=12).fit(train)
    assert_close(sparse.topic_word.sum(1), torch.ones(24))
    assert torch.cdist(topics, sparse.topic_word, p=1).amin(1).max() < 0.3
    assert sparse.perplexity(test) < 1.02 * LDA(24, seed=seed).fit(train).perplexity(test)


def test_coherence_of_sparse_topics_is_that_of_their_dense_form(monkeypatch):
    torch.manual_seed(0)
    counts = torch.poisson(torch.rand(80, 40))
    lda = LDA(7, step="sparse").fit(counts)
    expected = quality.coherence(lda.topic_word, CSR.from_dense(counts), 3)
    monkeypatch.setattr(quality, "_TOPICS_AT_ONCE", 2)
    assert_close(lda.coherence(counts, 3), expected)


def test_document_topics_come_dense_or_sparse():
    counts = torch.cat([planted()[0], torch.zeros(1, 40)])
    lda = LDA(9, step="sparse", topics_per_text=2)
    for weights in (lda.fit_transform, lda.transform):
        dense, sparse = weights(counts), weights(counts, sparse=True).to_dense()
        assert_close(dense.sum(1), torch.ones(201))
        assert_close(dense[sparse > 0], sparse[sparse > 0])
        assert (sparse == 0).any()
    assert (sparse > 0).sum(1).max() == 2


def test_the_step_is_chosen_by_the_number_of_topics_and_the_options():
    counts = planted(n_documents=20)[0]

    def is_sparse(n_topics, **options):
        lda = LDA(n_topics, passes=1, warm_passes=1, **options)
        return bool((lda.fit_transform(counts, sparse=True).to_dense() == 0).any())

    assert [is_sparse(300), is_sparse(301)] == [False, True]
    assert [is_sparse(300, step="sparse"), is_sparse(301, step="dense")] == [True, False]
    assert not is_sparse(301, learn_priors=True)


def test_a_sparse_fit_can_go_on_on_line():
    counts, topics = planted()
    lda = LDA(4, step="sparse").fit(counts).partial_fit(counts[:50])
    assert torch.cdist(topics, lda.topic_word, p=1).amin(1).max() < 0.2
    assert lda.coherence(counts).min() > 0


def test_another_device_learns_the_same(other_device):
    counts = planted()[0]
    here, there = (LDA(6, step="sparse").fit(counts.to(each)) for each in ("cpu", other_device))
    assert there.perplexity(counts.to(other_device)) == pytest.approx(here.perplexity(counts), 0.01)
    assert_close(there.to("cpu").transform(counts).sum(1), torch.ones(200))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "thin"}, "auto, dense or sparse"),
        ({"topics_per_word": 0}, "at least 1"),
        ({"step": "sparse", "batch_size": 9}, "sparse step has no batch_size"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(LmadaptError, match=message):
        LDA(4, **options)
