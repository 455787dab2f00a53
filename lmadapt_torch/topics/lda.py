"""Latent Dirichlet allocation (Blei, Ng and Jordan 2003), by batched variational inference."""

from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import Device, SparseRows, sum_by, take
from lmadapt_torch.topics import quality
from lmadapt_torch.topics.variational import (
    bound,
    fitted_alpha,
    fitted_eta,
    geometric_mean,
    infer_topics,
    mean,
    ratios,
)

_SEED_DOCUMENTS, _SEED_WEIGHT = 5, 0.1  # each topic starts a little like so many documents
_SETTLING_PASSES = 3  # without momentum, at each end of the warm-up
_LOCAL_STEPS = 8
_DELAY, _FORGETTING = 2, 0.55  # on-line update t has the weight (delay + t) ** -forgetting


class LDA:
    """Topics of a sparse matrix of counts, learned on the device that holds it.

    `alpha` and `eta` are the Dirichlet priors on a document's topics and on a topic's words.
    Variational Bayes from a random start sticks in a poor optimum, so `warm_passes` of plain EM
    come before its `passes`. With a `tolerance`, those record the variational bound in `bounds`,
    and stop once it gains less than that share.

    With a `batch_size` in documents, learning is on-line: `passes` go over the corpus in
    minibatches, of which the first `warm_passes` are plain EM.
    """

    def __init__(
        self,
        n_topics: int,
        *,
        alpha: float = 0.1,
        eta: float = 0.02,
        seed: int = 0,
        passes: int = 10,
        warm_passes: int = 65,
        learn_priors: bool = False,
        tolerance: float | None = None,
        batch_size: int | None = None,
    ) -> None:
        if n_topics < 1 or not (alpha > 0 and eta > 0):
            raise LmadaptError("LDA needs at least one topic, and alpha and eta above zero.")
        if batch_size is not None and min(batch_size, passes) < 1:
            raise LmadaptError("on-line LDA needs a batch size and passes of at least 1.")
        self.n_topics, self.alpha, self.eta, self.seed = n_topics, alpha, eta, seed
        self.passes, self.warm_passes, self.batch_size = passes, warm_passes, batch_size
        self.learn_priors, self.tolerance = learn_priors, tolerance
        self.topic_prior = torch.full((n_topics,), float(alpha))  # as learned, [topics]
        self.word_prior = torch.tensor(float(eta))
        self.bounds: list[float] = []
        self._word_topic: Tensor | None = None  # lambda, [words, topics]
        self._updates = self._documents_seen = 0

    @property
    def topic_word(self) -> Tensor:
        """p(word | topic), [topics, words]."""
        return mean(self._fitted(), 0).T

    def fit(self, counts: Tensor | SparseRows) -> Self:
        """Learn the topics of counts [documents, words]."""
        self.fit_transform(counts)
        return self

    def fit_transform(self, counts: Tensor | SparseRows) -> Tensor:
        """`fit`, returning p(topic | document), [documents, topics]."""
        rows = _checked(counts)
        self._start(rows)
        return self._fit_whole(rows) if self.batch_size is None else self._fit_online(rows)

    def partial_fit(self, counts: Tensor | SparseRows, n_documents: int | None = None) -> Self:
        """One on-line update, from a minibatch of a corpus of `n_documents`, or of those so far."""
        if self._word_topic is None:
            self._start(_checked(counts))
        rows = self._matching(counts)
        self._documents_seen += len(rows)
        self._update(rows, n_documents or self._documents_seen)
        return self

    def transform(self, counts: Tensor | SparseRows, steps: int = 50) -> Tensor:
        """p(topic | document) of new counts [documents, words], with the topics held fixed."""
        return infer_topics(self._matching(counts), self.topic_word.T, self.topic_prior, steps)

    def perplexity(self, counts: Tensor | SparseRows) -> float:
        """Of every second token of each new document, given the others."""
        halves = quality.alternate_halves(self._matching(counts))
        return quality.held_out_perplexity(self.topic_word, *halves, self.topic_prior)

    def coherence(self, counts: Tensor | SparseRows, n_words: int = 10) -> Tensor:
        """The normalised PMI [topics], from -1 to 1, of each one's top words in these documents."""
        return quality.coherence(self.topic_word, self._matching(counts), n_words)

    def to(self, device: Device) -> Self:
        self._word_topic = self._fitted().to(device)
        self.topic_prior, self.word_prior = self.topic_prior.to(device), self.word_prior.to(device)
        return self

    def _start(self, counts: SparseRows) -> None:
        """Drawn on the host, so that a seed means the same on every device."""
        generator, device = torch.Generator().manual_seed(self.seed), counts.values.device
        noise = torch.rand((counts.width, self.n_topics), generator=generator).to(device).add_(0.5)
        each = max(1, min(_SEED_DOCUMENTS, len(counts) // self.n_topics))
        chosen = torch.randperm(len(counts), generator=generator)[: each * self.n_topics]
        seeds = counts.select(chosen.to(device))
        cells = seeds.columns.long() * self.n_topics + seeds.rows % self.n_topics
        likeness = sum_by(cells, seeds.values * (_SEED_WEIGHT / each), noise.numel()).view_as(noise)
        typical = (counts.column_sums() + self.eta) / len(counts)
        self._word_topic = noise.mul_(typical[:, None]).add_(likeness)
        self.topic_prior = noise.new_full((self.n_topics,), self.alpha)
        self.word_prior = noise.new_full((), self.eta)
        self.bounds, self._updates, self._documents_seen = [], 0, 0

    def _fit_whole(self, counts: SparseRows) -> Tensor:
        by_word, word_order = counts.transpose()

        def step(theta: Tensor, beta: Tensor, alpha: Tensor) -> tuple[Tensor, Tensor]:
            shares = ratios(counts, theta, beta)
            sums = by_word.with_values(take(shares.values, word_order)).times(theta)
            return shares.times(beta).mul_(theta).add_(alpha), sums.mul_(beta).add_(self.word_prior)

        word_topic = beta = self._fitted()
        gamma = theta = word_topic.new_ones((len(counts), self.n_topics))
        for number in progress(range(self.warm_passes), "warming up topics"):
            # A weaker alpha at first lets documents take sides. Momentum halves the passes needed.
            alpha = self.topic_prior * 0.2 ** max(0, 1 - number / (0.7 * self.warm_passes))
            theta, beta = new = step(theta, mean(beta, 0), alpha)
            if _SETTLING_PASSES <= number < self.warm_passes - _SETTLING_PASSES:
                theta, beta = (theta / gamma).mul_(theta), (beta / word_topic).mul_(beta)
            gamma, word_topic = new
        self._word_topic = word_topic
        for _ in progress(range(self.passes), "learning topics"):
            weights = geometric_mean(gamma, 1), geometric_mean(self._word_topic, 0)
            gamma, self._word_topic = step(*weights, self.topic_prior)
            self._learn_priors(gamma, 1)
            if self._has_converged(counts, gamma):
                break
        self._updates, self._documents_seen = self.warm_passes, len(counts)
        return mean(gamma, 1)

    def _fit_online(self, counts: SparseRows) -> Tensor:
        generator = torch.Generator().manual_seed(self.seed)
        gamma = self._fitted().new_empty((len(counts), self.n_topics))
        for _ in progress(range(self.passes), "learning topics"):
            order = torch.randperm(len(counts), generator=generator).to(gamma.device)
            for batch in torch.tensor_split(order, -(-len(counts) // (self.batch_size or 1))):
                gamma.index_copy_(0, batch, self._update(counts.select(batch), len(counts)))
            if self._updates > self.warm_passes and self._has_converged(counts, gamma):
                break
        self._documents_seen = len(counts)
        return mean(gamma, 1)

    def _update(self, batch: SparseRows, n_documents: int) -> Tensor:
        """Move the topics towards those of a corpus like the batch. Returns the batch's gamma."""
        warming = self._updates < self.warm_passes
        weigh, rate = mean if warming else geometric_mean, (_DELAY + self._updates) ** -_FORGETTING
        beta = weigh(self._fitted(), 0)
        gamma = beta.new_ones((len(batch), self.n_topics))
        for _ in range(_LOCAL_STEPS):
            theta = weigh(gamma, 1)
            shares = ratios(batch, theta, beta)
            gamma = shares.times(beta).mul_(theta).add_(self.topic_prior)
        sums = shares.transpose()[0].times(theta).mul_(beta).mul_(n_documents / len(batch))
        self._word_topic = self._fitted().lerp(sums.add_(self.word_prior), rate)
        if not warming:
            self._learn_priors(gamma, rate)
        self._updates += 1
        return gamma

    def _learn_priors(self, gamma: Tensor, rate: float) -> None:
        if self.learn_priors:
            alpha, eta = self.topic_prior, self.word_prior
            self.topic_prior = alpha.lerp(fitted_alpha(gamma, alpha), rate)
            self.word_prior = eta.lerp(fitted_eta(self._fitted(), eta), rate)

    def _has_converged(self, counts: SparseRows, gamma: Tensor) -> bool:
        if self.tolerance is None:
            return False
        self.bounds.append(bound(counts, gamma, self._fitted(), self.topic_prior, self.word_prior))
        latest = self.bounds[-2:]
        return len(latest) == 2 and abs(latest[1] - latest[0]) < self.tolerance * abs(latest[1])

    def _fitted(self) -> Tensor:
        if self._word_topic is None:
            raise LmadaptError("this LDA has no topics yet. Call fit first.")
        return self._word_topic

    def _matching(self, counts: Tensor | SparseRows) -> SparseRows:
        rows, n_words = _checked(counts), len(self._fitted())
        if rows.width != n_words:
            raise LmadaptError(f"LDA was fitted on {n_words} words, not {rows.width}.")
        return rows


def _checked(counts: Tensor | SparseRows) -> SparseRows:
    if isinstance(counts, Tensor):
        if counts.dim() != 2 or not counts.numel():
            raise LmadaptError(
                "LDA takes a matrix of counts, [documents, words], with some of each."
            )
        counts = SparseRows.of(counts)
    if not bool((counts.values.isfinite() & (counts.values >= 0)).all()):
        raise LmadaptError("LDA takes counts that are finite and not negative.")
    return counts
