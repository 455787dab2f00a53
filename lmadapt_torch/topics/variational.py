"""The steps of variational inference for LDA, each over all documents at once.

gamma [documents, topics] and lambda [words, topics] are the parameters of Dirichlet posteriors.
"""

import torch
from torch import Tensor

from lmadapt_torch.tensors import SparseRows

_FIXED_POINT_STEPS, _NEWTON_STEPS = 20, 5
_LEAST_PRIOR = 1e-4


def ratios(counts: SparseRows, theta: Tensor, beta: Tensor) -> SparseRows:
    """n_dw / sum_k theta_dk beta_wk. Times theta_dk beta_wk, it is topic k's share of n_dw."""
    return counts.with_values(counts.values / counts.sample(theta, beta).clamp(min=1e-30))


def infer_topics(
    counts: SparseRows, word_probs: Tensor, alpha: Tensor | float, steps: int
) -> Tensor:
    """p(topic | document) [documents, topics] by EM, given p(word | topic) [words, topics]."""
    n_topics = word_probs.shape[1]
    theta = word_probs.new_full((len(counts), n_topics), 1 / n_topics)
    for _ in range(steps):
        theta = mean(ratios(counts, theta, word_probs).times(word_probs).mul_(theta) + alpha, 1)
    return theta


def mean(dirichlet: Tensor, dim: int) -> Tensor:
    return dirichlet / dirichlet.sum(dim, keepdim=True)


def geometric_mean(dirichlet: Tensor, dim: int) -> Tensor:
    """exp E[log p], with a floor that keeps products clear of slow, subnormal numbers."""
    return _expected_logs(dirichlet, dim).clamp_(min=-40).exp_()


def bound(
    counts: SparseRows, gamma: Tensor, word_topic: Tensor, alpha: Tensor, eta: Tensor
) -> float:
    """The lower bound on the log likelihood, with each word's topic posterior at its best."""
    fits = counts.sample(geometric_mean(gamma, 1), geometric_mean(word_topic, 0))
    likelihood = counts.values.double() @ fits.clamp(min=1e-36).double().log()
    priors = alpha[None], eta.expand(len(word_topic))[:, None]
    return float(
        likelihood - _divergence(gamma, priors[0], 1) - _divergence(word_topic, priors[1], 0)
    )


def fitted_alpha(gamma: Tensor, alpha: Tensor) -> Tensor:
    """A prior [topics] that suits the documents better."""
    return _fitted_prior(_expected_logs(gamma, 1).mean(0), alpha, 1)


def fitted_eta(word_topic: Tensor, eta: Tensor) -> Tensor:
    """One prior for all words that suits the topics better."""
    return _fitted_prior(_expected_logs(word_topic, 0).mean(), eta, len(word_topic))


def _fitted_prior(logs: Tensor, prior: Tensor, repeats: int) -> Tensor:
    """The fixed point digamma(a) = digamma(sum of a) + E[log p]; no step lowers the bound."""
    prior = prior.double()
    for _ in range(_FIXED_POINT_STEPS):
        target = (prior.sum() * repeats).digamma() + logs
        prior = torch.where(target >= -2.22, target.exp() + 0.5, -1 / (target + 0.5772))
        for _ in range(_NEWTON_STEPS):
            prior = prior - (prior.digamma() - target) / prior.polygamma(1)
    return prior.float().clamp(min=_LEAST_PRIOR)


def _expected_logs(dirichlet: Tensor, dim: int) -> Tensor:
    return dirichlet.digamma().sub_(dirichlet.sum(dim, keepdim=True).digamma())


def _divergence(posterior: Tensor, prior: Tensor, dim: int) -> Tensor:
    """The sum of KL(posterior || prior) over Dirichlets that lie along `dim`."""
    posterior, prior = posterior.double(), prior.double()
    normalisers = [part.sum(dim).lgamma() - part.lgamma().sum(dim) for part in (posterior, prior)]
    spread = ((posterior - prior) * _expected_logs(posterior, dim)).sum()
    return (normalisers[0] - normalisers[1]).sum() + spread
