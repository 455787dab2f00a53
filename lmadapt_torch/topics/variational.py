"""The steps of variational inference for LDA, each over all documents at once.

gamma [documents, topics] and lambda [words, topics] are the parameters of Dirichlet posteriors.
"""

import torch
from torch import Tensor

from lmadapt_torch.tensors import CSR

_FIXED_POINT_STEPS = 20
_NEWTON_STEPS = 5
_MIN_PRIOR = 1e-4
_EULER_GAMMA = 0.5772


def ratios(counts: CSR, theta: Tensor, beta: Tensor) -> CSR:
    """n_dw / sum_k theta_dk beta_wk. Times theta_dk beta_wk, it is n_dw phi_dwk."""
    return counts.with_values(counts.values / counts.sddmm(theta, beta).clamp(min=1e-30))


def infer_topics(counts: CSR, word_probs: Tensor, alpha: Tensor | float, steps: int) -> Tensor:
    """p(topic | document) [documents, topics] by EM, given p(word | topic) [words, topics]."""
    priors = word_probs.new_zeros(word_probs.shape[1]).add_(alpha)
    return fit_weights(counts, word_probs, priors.expand(len(counts), -1), steps)


def fit_weights(counts: CSR, probs: Tensor, priors: Tensor, steps: int) -> Tensor:
    """Mixture weights [texts, models] by EM, for counts [texts, events] and probs [events, models].

    A model whose prior [texts, models] is 0 is left out. The others start alike.
    """
    theta = mean((priors > 0).to(probs.dtype), 1)
    for _ in range(steps):
        theta = mean(ratios(counts, theta, probs).spmm(probs).mul_(theta).add_(priors), 1)
    return theta


def mean(dirichlet: Tensor, dim: int) -> Tensor:
    return dirichlet / dirichlet.sum(dim, keepdim=True)


def geometric_mean(dirichlet: Tensor, dim: int) -> Tensor:
    """exp E[log p], with a floor that keeps products clear of slow, subnormal numbers."""
    return expected_logs(dirichlet, dim).clamp_(min=-40).exp_()


def documents_bound(counts: CSR, gamma: Tensor, beta: Tensor, alpha: Tensor) -> Tensor:
    """The documents' terms of the evidence lower bound, with phi at its optimum.

    beta is exp E[log p(word | topic)]. The whole bound is this less `topics_divergence`.
    """
    fits = counts.sddmm(geometric_mean(gamma, 1), beta).clamp(min=1e-36)
    return counts.values.double() @ fits.double().log() - _divergence(gamma, alpha[None], 1)


def topics_divergence(word_topic: Tensor, eta: Tensor) -> Tensor:
    return _divergence(word_topic, eta.expand(len(word_topic))[:, None], 0)


def fitted_alpha(logs: Tensor, alpha: Tensor) -> Tensor:
    """A prior [topics] that better suits the documents' mean of E[log p(topic)], logs [topics]."""
    return _fitted_prior(logs, alpha, 1)


def fitted_eta(word_topic: Tensor, eta: Tensor) -> Tensor:
    """One prior for all words that suits the topics better."""
    return _fitted_prior(expected_logs(word_topic, 0).mean(), eta, len(word_topic))


def _fitted_prior(logs: Tensor, prior: Tensor, repeats: int) -> Tensor:
    """Minka's fixed point for a Dirichlet: digamma(a) = digamma(sum of a) + E[log p]."""
    prior = prior.double()
    for _ in range(_FIXED_POINT_STEPS):
        prior = _inverse_digamma((prior.sum() * repeats).digamma() + logs)
    return prior.float().clamp(min=_MIN_PRIOR)


def _inverse_digamma(values: Tensor) -> Tensor:
    """Newton's method, from the start that Minka (2000) gives in his appendix C."""
    roots = torch.where(values >= -2.22, values.exp() + 0.5, -1 / (values + _EULER_GAMMA))
    for _ in range(_NEWTON_STEPS):
        roots = roots - (roots.digamma() - values) / roots.polygamma(1)
    return roots


def expected_logs(dirichlet: Tensor, dim: int) -> Tensor:
    return dirichlet.digamma().sub_(dirichlet.sum(dim, keepdim=True).digamma())


def _divergence(posterior: Tensor, prior: Tensor, dim: int) -> Tensor:
    """The sum of KL(posterior || prior) over Dirichlets that lie along `dim`."""
    posterior = posterior.double()
    prior = prior.double()
    normalisers = [part.sum(dim).lgamma() - part.lgamma().sum(dim) for part in (posterior, prior)]
    cross_term = ((posterior - prior) * expected_logs(posterior, dim)).sum()
    return (normalisers[0] - normalisers[1]).sum() + cross_term
