import pytest
import torch

from lmadapt_torch.adapt import Gate
from lmadapt_torch.adapt.mixers.gate import gradient_of
from lmadapt_torch.ngram import TINY


@pytest.mark.parametrize("seed", range(8))
def test_the_gradient_is_autograds(seed):
    """With logits beyond their bounds, and a token that no component predicts."""
    draw = torch.Generator().manual_seed(seed)
    *layers, inputs, probs, prior = (
        torch.randn(shape, generator=draw, dtype=torch.float64)
        for shape in [(6, 5), (6,), (4, 6), (4,), (40, 5), (40, 4), (4,)]
    )
    active = (probs > -0.5).double().index_fill(1, torch.tensor([0]), 1)
    inputs, probs = 2 * inputs, (probs.abs() * active).index_fill(0, torch.tensor([0]), 0)
    gate = Gate(prior.softmax(0), None, None, *(layer.requires_grad_() for layer in layers))
    weights = gate.raw_weights(inputs.T).T
    loss = -((weights * probs).sum(1) / (weights * active).sum(1)).clamp(min=TINY).log().sum()
    expected = torch.cat([part.flatten() for part in torch.autograd.grad(loss, layers)])
    with torch.no_grad():
        assert torch.allclose(gradient_of(gate, inputs, probs, active), expected)
