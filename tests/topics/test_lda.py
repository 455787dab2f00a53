from itertools import combinations

import pytest
import torch
from torch.distributions import Dirichlet, kl_divergence
from torch.testing import assert_close

from lmadapt_torch import LmadaptError
from lmadapt_torch.tensors import CSR
from lmadapt_torch.topics import LDA
from lmadapt_torch.topics.variational import documents_bound, geometric_mean, topics_divergence


def planted(seed=0, n_topics=4, n_documents=200):
    """Counts drawn from topics that each favour their own ten words."""
    torch.manual_seed(seed)
    topics = torch.eye(n_topics).repeat_interleave(10, 1) + 0.002
    topics /= topics.sum(1, keepdim=True)
    shares = Dirichlet(torch.full((n_topics,), 0.2)).sample((n_documents,))
    return torch.distributions.Multinomial(60, shares @ topics).sample(), topics


@pytest.mark.parametrize("form", [{}, {"learn_priors": True}, {"batch_size": 50, "passes": 30}])
def test_planted_topics_are_recovered(form):
    counts, topics = planted()
    found = LDA(4, alpha=0.1, eta=0.02, seed=0, **form).fit(counts.to_sparse_csr()).topic_word
    assert_close(found.sum(1), torch.ones(4))
    assert torch.cdist(topics, found, p=1).amin(1).max() < 0.2


def test_partial_fit_recovers_them_from_a_stream():
    counts, topics = planted(n_documents=2000)
    lda = LDA(4, warm_passes=20)
    for batch in counts.split(50):
        lda.partial_fit(batch)
    assert torch.cdist(topics, lda.topic_word, p=1).amin(1).max() < 0.2


def test_passes_equal_a_loop_over_documents_and_words():
    counts = planted(n_documents=6)[0]
    start = LDA(3, alpha=0.3, eta=0.1, seed=5, passes=0, warm_passes=2)
    gamma = start.fit_transform(counts) * (counts.sum(1, keepdim=True) + 3 * 0.3)
    lam = start._fitted().posterior.word_topic
    for _ in range(3):
        new_gamma, new_lam = torch.full_like(gamma, 0.3), torch.full_like(lam, 0.1)
        for document, word in counts.nonzero().tolist():
            logs = gamma[document].digamma() + lam[word].digamma() - lam.sum(0).digamma()
            new_gamma[document] += counts[document, word] * logs.softmax(0)
            new_lam[word] += counts[document, word] * logs.softmax(0)
        gamma, lam = new_gamma, new_lam
    lda = LDA(3, alpha=0.3, eta=0.1, seed=5, passes=3, warm_passes=2)
    assert_close(lda.fit(counts.to_sparse_csr()).topic_word, (lam / lam.sum(0)).T)


def test_the_bound_equals_its_textbook_sum():
    counts = planted(n_documents=5)[0]
    gamma, lam, alpha = torch.rand(5, 3) * 9 + 0.5, torch.rand(40, 3) * 9 + 0.5, torch.rand(3) + 0.1
    expected = -sum(kl_divergence(Dirichlet(row), Dirichlet(alpha)) for row in gamma)
    expected -= sum(kl_divergence(Dirichlet(row), Dirichlet(torch.ones(40) / 2)) for row in lam.T)
    for document, word in counts.nonzero().tolist():
        logs = gamma[document].digamma() - gamma[document].sum().digamma()
        logs += lam[word].digamma() - lam.sum(0).digamma()
        expected += counts[document, word] * logs.logsumexp(0)
    found = documents_bound(CSR.from_torch(counts), gamma, geometric_mean(lam, 0), alpha)
    assert float(found - topics_divergence(lam, torch.tensor(0.5))) == pytest.approx(
        float(expected), rel=1e-4
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("learn_priors", [False, True])
def test_the_bound_never_falls(seed, learn_priors):
    lda = LDA(6, seed=seed, warm_passes=1, passes=40, tolerance=0, learn_priors=learn_priors)
    bounds = torch.tensor(lda.fit(planted(seed)[0]).bounds)
    assert len(bounds) == 40 and bounds[-1] > bounds[0] + 100
    assert (bounds.diff() > 1e-6 * bounds[1:]).all()  # but for rounding


def test_learning_stops_once_the_bound_has_settled():
    bounds = LDA(4, warm_passes=1, passes=500, tolerance=1e-4).fit(planted()[0]).bounds
    assert 2 < len(bounds) < 500
    assert bounds[-1] - bounds[-2] < 1e-4 * -bounds[-1] < bounds[-2] - bounds[-3]


def test_a_learned_prior_moves_to_the_planted_one():
    lda = LDA(4, alpha=1, passes=100, learn_priors=True).fit(planted()[0])
    assert_close(lda.topic_prior, torch.full((4,), 0.2), atol=0.08, rtol=0)


def test_perplexity_equals_a_loop_over_alternate_tokens():
    lda, new = LDA(4).fit(planted()[0]), planted(seed=1, n_documents=5)[0]
    logs = []
    for row in new:
        tokens = torch.repeat_interleave(row.long())
        shares = lda.transform(torch.bincount(tokens[::2], minlength=40)[None], steps=100)[0]
        logs += [(shares @ lda.topic_word[:, word]).log() for word in tokens[1::2]]
    assert lda.perplexity(new) == pytest.approx(float((-sum(logs) / len(logs)).exp()), rel=1e-4)


def test_coherence_equals_a_loop_over_pairs():
    counts = planted()[0]
    lda, present = LDA(4).fit(counts), (counts > 0).float()

    def normalised_pmi(first, second):
        joint = (present[:, first] * present[:, second]).mean()
        return (joint / present[:, first].mean() / present[:, second].mean()).log() / -joint.log()

    expected = [
        sum(normalised_pmi(*pair) for pair in combinations(topic.topk(4).indices, 2)) / 6
        for topic in lda.topic_word
    ]
    assert_close(lda.coherence(counts, 4), torch.stack(expected))


@pytest.mark.parametrize("form", [{}, {"batch_size": 2}, {"learn_priors": True, "tolerance": 0}])
@pytest.mark.parametrize("counts", [[[0, 0], [0, 0]], [[3, 0, 1], [0, 0, 0]], [[5]]])
def test_more_topics_than_there_is_text_for_give_no_nan(counts, form):
    lda = LDA(7, **form)
    assert_close(lda.fit_transform(torch.tensor(counts)).sum(1), torch.ones(len(counts)))
    assert_close(lda.topic_word.sum(1), torch.ones(7))


def test_new_documents_get_their_topic_and_empty_ones_the_prior():
    lda = LDA(4).fit(planted()[0].to_sparse_csr())
    new = torch.zeros(2, 40)
    new[0, :10] = 5
    shares = lda.transform(new)
    assert shares[0, lda.topic_word[:, 0].argmax()] > 0.95
    assert_close(shares[1], torch.full((4,), 0.25))


@pytest.mark.parametrize(
    "counts", [-torch.ones(2, 2), torch.full((2, 2), torch.nan), torch.ones(3)]
)
def test_bad_counts_are_refused(counts):
    with pytest.raises(LmadaptError, match="LDA takes"):
        LDA(2).fit(counts)
