"""LDA's sparse step and its inference, against loops and against the dense forms."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from lmadapt_torch import LmadaptError
from lmadapt_torch.distributed import Shards, Workspace
from lmadapt_torch.tensors import CSR, PackedCSR
from lmadapt_torch.tensors.active_topics import UNIT, ActiveTopics
from lmadapt_torch.topics import LDA, quality, sparse_step
from lmadapt_torch.topics.sparse_start import refilled
from lmadapt_torch.topics.sparse_step import run_pass, urns_of, with_fresh_topics
from lmadapt_torch.topics.sparse_training import SparseTrainer
from lmadapt_torch.topics.variational import infer_topics, mean
from tests.support.ranks import on_ranks
from tests.support.simulated_device import WAITS, simulated_device
from tests.support.systems import identical
from tests.topics.test_lda import planted

ALPHA, ETA, N_TOPICS = 0.3, 0.1, 7
CPU = Workspace(torch.device("cpu"))
seeds = st.integers(0, 10_000)


class State:
    """Random counts [6, 9], a few active topics for each document, and a phi over those."""

    def __init__(self, seed, n_slots):
        torch.manual_seed(seed)
        self.counts = (torch.randint(1, 4, (6, 9)) * (torch.rand(6, 9) < 0.5)).float()
        self.counts[0], self.counts[1, 0] = 0, 1
        self.by_word = CSR.from_dense(self.counts.T.contiguous())
        self.topics = torch.rand(6, N_TOPICS).argsort(1)[:, :n_slots].int()
        self.topics[2, 1:] = -1
        is_live = self.topics[self.by_word.columns] >= 0
        self.phi = (mean(torch.rand(is_live.shape) * is_live, 1) * UNIT).round().byte()
        self.in_slot, self.in_word = self.sums(self.phi)
        self.word_topic = PackedCSR.of(CSR.from_dense(self.in_word))

    def entries(self):
        return enumerate(self.counts.T.nonzero().tolist())

    def sums(self, phi):
        in_slot, in_word = torch.zeros(self.topics.shape), torch.zeros(9, N_TOPICS)
        for entry, (word, document) in self.entries():
            for slot, topic in enumerate(self.topics[document].tolist()):
                in_slot[document, slot] += self.counts[document, word] * phi[entry, slot]
                in_word[word, topic] += self.counts[document, word] * phi[entry, slot]
        return in_slot, in_word


@given(seeds, st.sampled_from([1, 3, N_TOPICS]), st.sampled_from([10, 1000]))
def test_a_pass_equals_a_loop_over_entries(seed, n_slots, block):
    """CVB0 (Asuncion et al., equation 8), over each document's active topics."""
    state = State(seed, n_slots)
    sizes = state.in_word.sum(0) / UNIT + 9 * ETA
    active = ActiveTopics(state.topics, state.in_slot, 1 / (UNIT * sizes), UNIT * ALPHA, UNIT * ETA)
    phi = state.phi.clone()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse_step, "_BLOCK_CELLS", block)
        run, in_slot, _ = run_pass(state.by_word, phi, active, state.word_topic, torch.int32, CPU)
    for entry, (word, document) in state.entries():
        scores = torch.zeros(n_slots)
        for slot, topic in enumerate(state.topics[document].tolist()):
            own = state.counts[document, word] * state.phi[entry, slot] / UNIT
            in_document = state.in_slot[document, slot] / UNIT - own + ALPHA
            in_word = state.in_word[word, topic] / UNIT - own + ETA
            scores[slot] = in_document * in_word / sizes[topic] * (topic >= 0)
        assert (phi[entry] - UNIT * mean(scores, 0)).abs().max() < 0.501
    in_word = torch.zeros(9 * N_TOPICS).index_add_(0, run.keys, run.values.float())
    assert identical((in_slot, in_word.view(9, N_TOPICS)), state.sums(phi))


@given(seeds, st.sampled_from([1, 2, 4]))
def test_only_the_weakest_slots_get_topics_of_the_documents_words(seed, n_slots):
    state = State(seed, n_slots)
    given = (state.topics, state.in_slot, urns_of(state.word_topic, seed, CPU), seed)
    topics, in_slot = with_fresh_topics(CSR.from_dense(state.counts), torch.arange(6), *given)
    is_new = topics != state.topics
    assert torch.equal(in_slot, state.in_slot * ~is_new) and not is_new[0].any()
    for document, slot in is_new.nonzero().tolist():
        assert state.in_slot[document, slot] == state.in_slot[document].min() and n_slots > 1
        assert state.in_word[state.counts[document] > 0, topics[document, slot]].any()
        assert (topics[document] == topics[document, slot]).sum() == 1


@given(seeds)
def test_a_words_urn_holds_topics_in_proportion(seed):
    state = State(seed, 3)
    used = state.in_word.sum(1) > 0
    for urn, counts in zip(
        urns_of(state.word_topic, 1, CPU)[used], state.in_word[used], strict=True
    ):
        expected = len(urn) * mean(counts, 0)
        assert (torch.bincount(urn, minlength=N_TOPICS) - expected).abs().max() < 1.001


@given(st.lists(st.integers(-1, 2), min_size=1), st.integers(3, 12))
def test_no_topic_stays_empty_while_another_has_two_documents(topics, n_topics):
    main = torch.tensor(topics)
    before = torch.bincount(main + 1, minlength=n_topics + 1)[1:]
    new = refilled(main, before.float())
    after = torch.bincount(new + 1, minlength=n_topics + 1)[1:]
    assert after.min() > 0 or after.max() <= 1
    assert torch.equal(new < 0, main < 0) and (after[before > 0] > 0).all()
    assert (before[new[new != main]] == 0).all()


def test_every_topic_gets_words_where_there_are_documents_enough():
    counts = planted(n_documents=300)[0]
    lda = LDA(250, step="sparse")
    lda.fit(counts)
    sizes = lda._fitted().posterior.sizes
    assert sizes.min() > 0.05 * sizes.mean()


@pytest.mark.parametrize(("n_ranks", "n_chunks"), [(1, 3), (2, 1), (3, 2)])
def test_a_seed_gives_one_result_however_the_corpus_is_cut(n_ranks, n_chunks):
    counts = CSR.from_dense(planted()[0])
    trainer = SparseTrainer(90, 0.1, 0.02, 3, 4, 8, topics_per_word=8, topics_per_text=4)

    def fit(group):
        own = torch.arange(200)[group.rank :: n_ranks]
        rows = tuple(own[number::n_chunks].contiguous() for number in range(n_chunks))
        workspace = Workspace(CPU.device, 1 << 16, group)
        posterior, shares = trainer.fit(
            Shards(lambda n: counts.select(rows[n]), rows, 200, workspace, False)
        )
        return posterior.word_topic.unpacked(CPU.device), shares.all_rows()

    posterior, shares = trainer.fit(Shards.of_matrix(counts))
    whole = (posterior.word_topic.unpacked(CPU.device), shares.all_rows())
    assert all(identical(found, whole) for found in on_ranks(n_ranks, fit))


def test_a_pass_waits_for_the_device_a_fixed_number_of_times():
    def waits(n_documents, n_topics, passes):
        counts = planted(n_documents=n_documents)[0]
        with simulated_device() as device:
            WAITS.clear()
            LDA(n_topics, step="sparse", warm_passes=2 * passes, passes=0).fit(counts.to(device))
            return WAITS.total()

    small, large = (waits(*size, 6) - waits(*size, 4) for size in ((400, 33), (4000, 40)))
    assert 0 < small == large <= 2 * 25


def test_counts_too_large_for_32_bits_all_reach_a_topic():
    counts = planted()[0] * 1e5
    word_topic = LDA(8, step="sparse").fit(counts)._fitted().posterior.word_topic
    assert_close(word_topic.unpacked(CPU.device).row_sums(), counts.sum(0), rtol=0.01, atol=0)


def test_weights_below_one_are_learned():
    counts, topics = planted()
    lda = LDA(8, step="sparse").fit(counts * 0.2)
    assert torch.cdist(topics, lda.topic_word, p=1).amin(1).max() < 0.3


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
    assert sparse.perplexity(test) < 1.02 * LDA(24, step="dense", seed=seed).fit(train).perplexity(
        test
    )


def test_coherence_of_sparse_topics_is_that_of_their_dense_form(monkeypatch):
    torch.manual_seed(0)
    counts = torch.poisson(torch.rand(80, 40))
    lda = LDA(7, step="sparse").fit(counts)
    expected = quality.coherence(lda.topic_word, CSR.from_dense(counts), 3)
    monkeypatch.setattr(quality, "_BATCH_USES", 20)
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


def test_the_step_is_chosen_by_the_topics_the_documents_and_the_options():
    def is_sparse(n_topics, n_documents, **options):
        counts = planted(n_documents=n_documents)[0]
        lda = LDA(n_topics, passes=1, warm_passes=1, **options)
        return bool((lda.fit_transform(counts, sparse=True).to_dense() == 0).any())

    assert [is_sparse(64, 1400), is_sparse(65, 1400), is_sparse(64, 1200)] == [False, True, True]
    assert [is_sparse(64, 1400, step="sparse"), is_sparse(65, 20, step="dense")] == [True, False]
    assert not is_sparse(65, 20, learn_priors=True)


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
