"""Learning LDA's topics from counts [documents, words], which may be in shards."""

import math
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.tensors import CSR, TensorTree, segment_sum, slices, take, work_size
from lmadapt_torch.topics import quality
from lmadapt_torch.topics.variational import (
    documents_bound,
    expected_logs,
    fitted_alpha,
    fitted_eta,
    geometric_mean,
    mean,
    ratios,
    topics_divergence,
)

_SEED_DOCUMENTS = 5  # each topic starts a little like so many documents
_SEED_WEIGHT = 0.1
_PASSES_WITHOUT_MOMENTUM = 3  # at each end of the warm-up
# alpha starts at this share of its value, and reaches it after this share of the warm-up.
_FIRST_ALPHA = 0.2
_ANNEALING = 0.7
# For the rest of the warm-up, this share of a word's count is spread over all topics. Without it, a
# word leaves most topics for good, and new text fits up to 8% worse. Any sooner, topics can die.
_SPREAD = 0.1
_REFIT_WARM_PASSES = 4
_REFIT_PASSES = 3
_REFIT_FLOOR = 0.01  # of a word, spread over all topics, since EM never leaves a zero
_LOCAL_STEPS = 8
_BLOCK_CELLS = 1 << 22
_BYTES_PER_CELL = 8
# On-line update t has the weight (tau + t) ** -kappa.
_TAU = 2
_KAPPA = 0.55


@dataclass(frozen=True)
class Posterior(TensorTree):
    word_topic: Tensor  # lambda, [words, topics]
    alpha: Tensor  # [topics]
    eta: Tensor  # []
    updates: int = 0
    bounds: tuple[float, ...] = ()


@dataclass(frozen=True)
class LdaTrainer:
    """The options are `LDA`'s. Only sums over [words, topics] pass between chunks and ranks."""

    n_topics: int
    alpha: float
    eta: float
    seed: int
    passes: int
    warm_passes: int
    learn_priors: bool = False
    tolerance: float | None = None
    batch_size: int | None = None
    monitor: Monitor = NO_MONITOR
    logs_coherence: bool = True  # which means nothing unless the rows are documents

    def fit(self, counts: Shards[CSR], dev: CSR | None = None) -> tuple[Posterior, Shards[Tensor]]:
        """The topics, and p(topic | document) [documents, topics]. `dev` is only for the log."""
        fit = self._fit_whole if self.batch_size is None else self._fit_online
        posterior, gamma = fit(counts, self.start(counts), dev)
        return posterior, gamma.view(partial(mean, dim=1))

    def refit(
        self, counts: Shards[CSR], likeness: Tensor, dev: CSR | None = None
    ) -> tuple[Posterior, Shards[Tensor]]:
        """`fit` in a few passes, from likeness [words, topics] as learned on most of the documents.

        A word whose row is 0 starts in all topics alike.
        """
        if self.batch_size is not None or self.learn_priors or likeness.shape[1] != self.n_topics:
            return self.fit(counts, dev)
        shares = likeness / likeness.sum(1, keepdim=True).clamp(min=1e-30)
        shares = mean(shares.add_(_REFIT_FLOOR / self.n_topics), 1)  # p(topic | word)
        start = self._with_start_priors(shares.mul_(_totals(counts)[:, None]).add_(self.eta))
        brief = replace(
            self,
            warm_passes=min(self.warm_passes, _REFIT_WARM_PASSES),
            passes=min(self.passes, _REFIT_PASSES),
        )
        posterior, gamma = brief._fit_whole(counts, start, dev)
        return posterior, gamma.view(partial(mean, dim=1))

    def start(self, counts: Shards[CSR]) -> Posterior:
        """A random lambda, drawn on the host so that a seed gives the same on every device."""
        generator = torch.Generator().manual_seed(self.seed)
        totals = _totals(counts)
        noise = torch.rand((len(totals), self.n_topics), generator=generator)
        noise = noise.to(counts.device).add_(0.5)
        each = max(1, min(_SEED_DOCUMENTS, counts.n_rows // self.n_topics))
        chosen = torch.randperm(counts.n_rows, generator=generator)[: each * self.n_topics]
        seeds = counts.select(chosen.to(counts.device)).all_rows()
        cells = seeds.columns.long() * self.n_topics + seeds.rows % self.n_topics
        likeness = segment_sum(cells, seeds.values * (_SEED_WEIGHT / each), noise.numel())
        mean_counts = (totals + self.eta) / counts.n_rows  # [words] in a document
        noise.mul_(mean_counts[:, None]).add_(likeness.view_as(noise))
        return self._with_start_priors(noise)

    def _with_start_priors(self, word_topic: Tensor) -> Posterior:
        alpha = word_topic.new_full((self.n_topics,), self.alpha)
        return Posterior(word_topic, alpha, word_topic.new_full((), self.eta))

    def update(self, old: Posterior, batch: Shards[CSR], n_documents: int) -> Posterior:
        """A step of on-line variational Bayes (Hoffman, Blei and Bach 2010).

        lambda <- (1 - rho) lambda + rho (eta + n_documents / batch size * expected counts)
        """
        warming = old.updates < self.warm_passes
        rate = (_TAU + old.updates) ** -_KAPPA
        beta = (mean if warming else geometric_mean)(old.word_topic, 0)
        gamma, theta, shares = _infer(batch.chunk(0), beta, old.alpha, warming=warming)
        sums = batch.group.all_reduce(shares.transposed().spmm(theta))
        sums.mul_(beta).mul_(n_documents / batch.n_rows).add_(old.eta)
        new = replace(old, word_topic=old.word_topic.lerp(sums, rate), updates=old.updates + 1)
        return new if warming else self._with_priors(new, batch.with_chunks([gamma]), rate)

    def _fit_whole(
        self, counts: Shards[CSR], posterior: Posterior, dev: CSR | None
    ) -> tuple[Posterior, Shards[Tensor]]:
        by_word = counts.map(CSR.transpose)
        loop = TrainLoop(
            self.monitor, "lda", self.warm_passes + self.passes, float(_totals(counts).sum())
        )
        # For each chunk: gamma, and where momentum has carried it.
        local: Shards[tuple[Tensor, ...]]
        local = counts.map(lambda chunk: (chunk.values.new_ones((len(chunk), self.n_topics)),) * 2)
        posterior, lookahead, local = loop.resume((posterior, posterior.word_topic, local))
        for number in loop:
            if self._has_converged(posterior):
                break
            posterior, lookahead, local = self._pass(
                number, counts, by_word, posterior, lookahead, local
            )
            gamma = local.part(0)
            if number >= self.warm_passes:
                posterior = self._with_bound(self._with_priors(posterior, gamma, 1), counts, gamma)
            loop.log(partial(_metrics, posterior, counts, gamma, dev, self._is_coherence_due(loop)))
            loop.checkpoint((posterior, lookahead, local))
        return replace(posterior, updates=self.warm_passes), local.part(0)

    def _pass(
        self,
        number: int,
        counts: Shards[CSR],
        by_word: Shards[tuple[CSR, Tensor]],
        old: Posterior,
        lookahead: Tensor,
        local: Shards[tuple[Tensor, ...]],
    ) -> tuple[Posterior, Tensor, Shards[tuple[Tensor, ...]]]:
        """One batch update of gamma and lambda: EM while warming up, and then variational.

        Annealing alpha breaks the symmetry between topics. Momentum halves the passes needed: the
        next pass starts from the look-ahead new * new / old, which repeats the last change.
        """
        warming = number < self.warm_passes
        moving = _PASSES_WITHOUT_MOMENTUM <= number < self.warm_passes - _PASSES_WITHOUT_MOMENTUM
        weakness = max(0, 1 - number / (_ANNEALING * self.warm_passes)) if warming else 0
        if not warming:
            beta = geometric_mean(old.word_topic, 0)
        else:  # in the place of the look-ahead, so that there are three such matrices at most
            own = lookahead.clone() if lookahead is old.word_topic else lookahead
            if not weakness:
                own.add_(own.mean(1, keepdim=True), alpha=_SPREAD)
            beta = own.div_(own.sum(0))
        alpha = old.alpha * _FIRST_ALPHA**weakness
        sums = torch.zeros_like(beta)
        n_cells = work_size(beta.device, _BLOCK_CELLS, _BYTES_PER_CELL)
        blocks = slices(len(beta), max(1, n_cells // self.n_topics))

        def step(
            chunk: CSR, transpose: tuple[CSR, Tensor], before: tuple[Tensor, ...]
        ) -> tuple[Tensor, ...]:
            old_gamma, gamma_ahead = before
            transposed, entries = transpose
            theta = gamma_ahead if warming else geometric_mean(old_gamma, 1)
            shares = ratios(chunk, theta, beta)
            of_words = transposed.with_values(take(shares.values, entries))
            for block in blocks:
                sums[block] += of_words.between(block.start, block.stop).spmm(theta)
            gamma = shares.spmm(beta).mul_(theta).add_(alpha)
            return gamma, (gamma / old_gamma).mul_(gamma) if moving else gamma

        local = counts.map(step, by_word, local)
        word_topic = counts.group.all_reduce(sums).mul_(beta).add_(old.eta)
        lookahead = word_topic
        if moving:
            lookahead = torch.div(word_topic, old.word_topic, out=beta).mul_(word_topic)
        return replace(old, word_topic=word_topic), lookahead, local

    def _fit_online(
        self, counts: Shards[CSR], posterior: Posterior, dev: CSR | None
    ) -> tuple[Posterior, Shards[Tensor]]:
        generator = torch.Generator().manual_seed(self.seed)
        size = counts.n_rows
        loop = TrainLoop(self.monitor, "lda", self.passes, float(_totals(counts).sum()))
        posterior, draws = loop.resume((posterior, generator.get_state()))
        generator.set_state(draws.cpu())

        def metrics(now: Posterior) -> Metrics:
            return _metrics(
                now, counts, self._gamma(now, counts), dev, self._is_coherence_due(loop)
            )

        for _ in loop:
            if self._has_converged(posterior):
                break
            order = torch.randperm(size, generator=generator).to(counts.device)
            for batch in torch.tensor_split(order, math.ceil(size / (self.batch_size or 1))):
                posterior = self.update(posterior, counts.select(batch), size)
            if self.tolerance is not None and posterior.updates > self.warm_passes:
                posterior = self._with_bound(posterior, counts, self._gamma(posterior, counts))
            loop.log(partial(metrics, posterior))
            loop.checkpoint((posterior, generator.get_state()))
        return posterior, self._gamma(posterior, counts)

    def _gamma(self, posterior: Posterior, counts: Shards[CSR]) -> Shards[Tensor]:
        warming = posterior.updates <= self.warm_passes
        beta = (mean if warming else geometric_mean)(posterior.word_topic, 0)
        return counts.map(lambda chunk: _infer(chunk, beta, posterior.alpha, warming=warming)[0])

    def _with_priors(self, old: Posterior, gamma: Shards[Tensor], rate: float) -> Posterior:
        if not self.learn_priors:
            return old
        logs = gamma.sum(lambda chunk: expected_logs(chunk, 1).sum(0)) / gamma.n_rows
        alpha = fitted_alpha(logs, old.alpha)
        eta = fitted_eta(old.word_topic, old.eta)
        return replace(old, alpha=old.alpha.lerp(alpha, rate), eta=old.eta.lerp(eta, rate))

    def _with_bound(self, old: Posterior, counts: Shards[CSR], gamma: Shards[Tensor]) -> Posterior:
        if self.tolerance is None:
            return old
        beta = geometric_mean(old.word_topic, 0)
        bound = counts.sum(partial(documents_bound, beta=beta, alpha=old.alpha), gamma)
        bound -= topics_divergence(old.word_topic, old.eta)
        return replace(old, bounds=(*old.bounds, counts.group.broadcast(float(bound))))

    def _is_coherence_due(self, loop: TrainLoop) -> bool:
        return self.logs_coherence and loop.n_left % quality.COHERENCE_EVERY == 0

    def _has_converged(self, posterior: Posterior) -> bool:
        if self.tolerance is None or len(bounds := posterior.bounds) < 2:
            return False
        return abs(bounds[-1] - bounds[-2]) < self.tolerance * abs(bounds[-1])


def _totals(counts: Shards[CSR]) -> Tensor:
    return counts.sum(CSR.column_sums)


def _infer(
    counts: CSR, beta: Tensor, alpha: Tensor, *, warming: bool
) -> tuple[Tensor, Tensor, CSR]:
    """Gamma from a flat start, with the theta and the `ratios` that gave it."""
    gamma = beta.new_ones((len(counts), beta.shape[1]))
    for _ in range(_LOCAL_STEPS):
        theta = (mean if warming else geometric_mean)(gamma, 1)
        shares = ratios(counts, theta, beta)
        gamma = shares.spmm(beta).mul_(theta).add_(alpha)
    return gamma, theta, shares


def _metrics(
    posterior: Posterior,
    counts: Shards[CSR],
    gamma: Shards[Tensor],
    dev: CSR | None,
    with_coherence: bool,
) -> Metrics:
    """The objective is the negative log likelihood of a token, at the posterior's means."""
    beta = mean(posterior.word_topic, 0)
    sizes = posterior.word_topic.sum(0)

    def loss(chunk: CSR, chunk_gamma: Tensor) -> Tensor:
        probs = chunk.sddmm(mean(chunk_gamma, 1), beta).clamp(min=1e-30)
        return torch.stack([-(chunk.values * probs.log()).sum(), chunk.values.sum()]).double()

    total, tokens = counts.sum(loss, gamma)
    metrics = {"objective": total / tokens, "weights": sizes / sizes.sum()}
    if with_coherence:
        metrics["coherence"] = quality.logged_coherence(beta, counts)
    if (halves := quality.scorable_halves(dev)) is not None:
        held_out = quality.held_out_perplexity(beta.T, *halves, posterior.alpha)
        return {**metrics, "dev_perplexity": held_out}
    return metrics
