import torch
from torch.testing import assert_close

from lmadapt_torch.adapt import mixture_weights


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
