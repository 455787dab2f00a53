import torch
from torch.testing import assert_close

from lmadapt_torch.adapt import BucketMixer, Mixer, OnlineMixer, Proposal
from lmadapt_torch.adapt.mixers.gate import gate_inputs, train_gate
from lmadapt_torch.adapt.mixers.mixer import running_history
from lmadapt_torch.ngram import mixture_weights
from tests.support.texts import corpus_of


def test_em_reaches_the_optimum_that_gradient_descent_finds():
    torch.manual_seed(0)
    active = (torch.rand(3, 4000) < 0.7).float()
    active[0] = 1
    probs = torch.rand(3, 4000) ** torch.tensor([[1.0], [2.0], [1.5]]) * active
    logits = torch.zeros(3, requires_grad=True)
    for _ in range(500):
        weights = logits.softmax(0)
        (slope,) = torch.autograd.grad(
            ((weights @ probs) / (weights @ active)).log().mean(), logits
        )
        logits = logits + 4 * slope
    assert_close(mixture_weights(probs, active), logits.softmax(0), atol=0.01, rtol=0)


def two_regimes(tokens=6000):
    """Where the third component is active the first predicts well, and elsewhere the second."""
    torch.manual_seed(0)
    regime = (torch.rand(tokens) < 0.5).float()
    probs = torch.stack([0.01 + regime / 2, 0.51 - regime / 2, regime / 100])
    active = torch.stack([torch.ones(tokens), torch.ones(tokens), regime])
    return Proposal(probs, active, torch.randn(2, tokens)), regime


def test_buckets_and_the_gate_learn_weights_that_depend_on_the_history():
    proposal, regime = two_regimes()
    prior = mixture_weights(proposal.probs, proposal.active)
    inputs = gate_inputs(proposal, None)
    gate = train_gate(prior, inputs, proposal.probs, proposal.active, hidden=8, epochs=10, seed=0)
    assert (Mixer(prior).weights(proposal, None)[0] - regime).abs().mean() > 0.4
    for mixer in (BucketMixer.fit(prior, proposal), gate):
        assert (mixer.weights(proposal, None)[0] - regime).abs().mean() < 0.05


def test_online_weights_equal_a_loop_over_earlier_tokens():
    text = corpus_of([[[3] * 9], [[3] * 4, [4] * 5]])
    proposal, prior = two_regimes(len(text))[0], torch.tensor([0.5, 0.3, 0.2])
    mixer = OnlineMixer(prior, inertia=3.0)
    found = mixer.weights(proposal, running_history(mixer.token_scores(proposal), text, None))
    for token, (probs, active) in enumerate(zip(proposal.probs.T, proposal.active.T, strict=True)):
        if text.positions[token] == 0:
            responsibilities = expected = 3 * prior
        weights = prior * active * responsibilities / expected
        assert_close(found[:, token], weights / weights.sum())
        responsibilities = responsibilities + prior * probs / (prior @ probs)
        expected = expected + prior * active / (prior @ active)
