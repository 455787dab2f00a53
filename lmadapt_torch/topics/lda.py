"""Latent Dirichlet allocation (Blei, Ng and Jordan 2003), by batched variational inference."""

from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import Device, SparseRows, take


class LDA:
    """Topics of a sparse matrix of counts, learned on the device that holds it.

    `alpha` and `eta` are the Dirichlet priors on a document's topics and on a topic's words.
    Variational Bayes from a random start sticks in a poor optimum, so `warm_passes` of plain EM
    come before its `passes`.
    """

    def __init__(
        self,
        n_topics: int,
        *,
        alpha: float = 0.1,
        eta: float = 0.02,
        seed: int = 0,
        passes: int = 20,
        warm_passes: int = 80,
    ) -> None:
        if n_topics < 1 or not (alpha > 0 and eta > 0):
            raise LmadaptError("LDA needs at least one topic, and alpha and eta above zero.")
        self.n_topics, self.alpha, self.eta, self.seed = n_topics, alpha, eta, seed
        self.passes, self.warm_passes = passes, warm_passes
        self._word_topic: Tensor | None = None  # lambda, [words, topics]

    @property
    def topic_word(self) -> Tensor:
        """p(word | topic), [topics, words]."""
        return _mean(self._fitted(), 0).T

    def fit(self, counts: Tensor | SparseRows) -> Self:
        """Learn the topics of counts [documents, words]."""
        self.fit_transform(counts)
        return self

    def fit_transform(self, counts: Tensor | SparseRows) -> Tensor:
        """`fit`, returning p(topic | document), [documents, topics]."""
        by_document = _checked(counts)
        by_word, word_order = by_document.transpose()
        document_topic, word_topic = self._start(by_document)
        for step in progress(range(self.warm_passes + self.passes), "learning topics"):
            weigh = _mean if step < self.warm_passes else _geometric_mean
            theta, beta = weigh(document_topic, 1), weigh(word_topic, 0)
            ratios = _ratios(by_document, theta, beta)
            document_topic = ratios.times(beta).mul_(theta).add_(self.alpha)
            by_word = by_word.with_values(take(ratios.values, word_order))
            word_topic = by_word.times(theta).mul_(beta).add_(self.eta)
        self._word_topic = word_topic
        return _mean(document_topic, 1)

    def transform(self, counts: Tensor | SparseRows, steps: int = 50) -> Tensor:
        """p(topic | document) of new counts [documents, words], with the topics held fixed."""
        rows, word_topic = _checked(counts), self._fitted()
        if rows.width != len(word_topic):
            raise LmadaptError(f"LDA was fitted on {len(word_topic)} words, not {rows.width}.")
        return infer_topics(rows, _mean(word_topic, 0), self.alpha, steps)

    def to(self, device: Device) -> Self:
        self._word_topic = self._fitted().to(device)
        return self

    def _fitted(self) -> Tensor:
        if self._word_topic is None:
            raise LmadaptError("this LDA has no topics yet. Call fit first.")
        return self._word_topic

    def _start(self, counts: SparseRows) -> tuple[Tensor, Tensor]:
        """Drawn on the host, so that a seed means the same on every device."""
        generator = torch.Generator().manual_seed(self.seed)
        noise = torch.rand((counts.width, self.n_topics), generator=generator)
        word_topic = noise.to(counts.values.device).add_(0.5)
        return word_topic.new_ones((len(counts), self.n_topics)), word_topic


def infer_topics(counts: SparseRows, word_probs: Tensor, alpha: float, steps: int) -> Tensor:
    """p(topic | document) [documents, topics] by EM, given p(word | topic) [words, topics]."""
    n_topics = word_probs.shape[1]
    theta = word_probs.new_full((len(counts), n_topics), 1 / n_topics)
    for _ in range(steps):
        theta = _mean(_ratios(counts, theta, word_probs).times(word_probs).mul_(theta) + alpha, 1)
    return theta


def _ratios(counts: SparseRows, theta: Tensor, beta: Tensor) -> SparseRows:
    """n_dw / sum_k theta_dk beta_wk. Times theta_dk beta_wk, it is topic k's share of n_dw."""
    return counts.with_values(counts.values / counts.sample(theta, beta).clamp(min=1e-30))


def _mean(dirichlet: Tensor, dim: int) -> Tensor:
    return dirichlet / dirichlet.sum(dim, keepdim=True)


def _geometric_mean(dirichlet: Tensor, dim: int) -> Tensor:
    """exp E[log p], with a floor that keeps products clear of slow, subnormal numbers."""
    logs = dirichlet.digamma().sub_(dirichlet.sum(dim, keepdim=True).digamma())
    return logs.clamp_(min=-40).exp_()


def _checked(counts: Tensor | SparseRows) -> SparseRows:
    if isinstance(counts, Tensor):
        if counts.dim() != 2:
            raise LmadaptError("LDA takes a matrix of counts, [documents, words].")
        counts = SparseRows.of(counts)
    if not bool((counts.values.isfinite() & (counts.values >= 0)).all()):
        raise LmadaptError("LDA takes counts that are finite and not negative.")
    return counts
