import pytest
import torch
from torch.testing import assert_close

from lmadapt_torch import LmadaptError
from lmadapt_torch.topics import LDA


def planted(seed=0, n_topics=4, n_documents=200):
    """Counts drawn from topics that each favour their own ten words."""
    torch.manual_seed(seed)
    topics = torch.eye(n_topics).repeat_interleave(10, 1) + 0.002
    topics /= topics.sum(1, keepdim=True)
    shares = torch.distributions.Dirichlet(torch.full((n_topics,), 0.2)).sample((n_documents,))
    return torch.distributions.Multinomial(60, shares @ topics).sample(), topics


def test_planted_topics_are_recovered():
    counts, topics = planted()
    found = LDA(4, alpha=0.1, eta=0.02, seed=0).fit(counts.to_sparse_csr()).topic_word
    assert_close(found.sum(1), torch.ones(4))
    assert torch.cdist(topics, found, p=1).amin(1).max() < 0.2


def test_passes_equal_a_loop_over_documents_and_words():
    counts = planted(n_documents=6)[0]
    lda = LDA(3, alpha=0.3, eta=0.1, seed=5, passes=3, warm_passes=2)
    gamma, lam = (
        torch.ones(6, 3),
        torch.rand(40, 3, generator=torch.Generator().manual_seed(5)) + 0.5,
    )
    for step in range(5):
        expected_log = torch.log if step < 2 else torch.digamma
        new_gamma, new_lam = torch.full_like(gamma, 0.3), torch.full_like(lam, 0.1)
        for document, word in counts.nonzero().tolist():
            logs = (
                expected_log(gamma[document]) + expected_log(lam[word]) - expected_log(lam.sum(0))
            )
            new_gamma[document] += counts[document, word] * logs.softmax(0)
            new_lam[word] += counts[document, word] * logs.softmax(0)
        gamma, lam = new_gamma, new_lam
    assert_close(lda.fit(counts.to_sparse_csr()).topic_word, (lam / lam.sum(0)).T)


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
