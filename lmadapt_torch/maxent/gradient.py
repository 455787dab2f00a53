"""Training by gradient, under L1 and L2 priors: L-BFGS on the whole text, or minibatch steps."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.distributed import ProcessGroup, Shards
from lmadapt_torch.maxent.expectations import FeatureBatch, TopicText
from lmadapt_torch.maxent.features import Features
from lmadapt_torch.maxent.objective import Objective
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.tensors import batches, segment_sum, take, unique_inverse

_HISTORY, _MAX_LINE_SEARCH = 5, 25
_ROUNDING = 0.05  # |x| is sqrt(x^2 + this^2), so that it has a gradient at 0

Describe = Callable[[Tensor], Metrics]  # what to log of some weights [features]


class Prior(NamedTuple):
    """The elastic-net penalty l1 |x| + l2 x^2 / 2 on each weight x."""

    l1: float
    l2: float

    def cost(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The total, and its gradient."""
        squares = weights.square()
        total = squares.sum(dtype=torch.float64) * (self.l2 / 2)
        sizes = squares.add_(_ROUNDING**2).sqrt_()
        total += sizes.sum(dtype=torch.float64) * self.l1
        return total, sizes.reciprocal_().mul_(self.l1).add_(self.l2).mul_(weights)


def lbfgs(
    objective: Objective,
    targets: Tensor,
    start: Tensor,
    trainable: Tensor,
    prior: Prior,
    max_passes: int,
    describe: Describe = lambda _: {},
    monitor: Monitor = NO_MONITOR,
) -> Tensor:
    """Weights [features] of maximum a posteriori likelihood, by L-BFGS.

    Only the `trainable` ones change. Each is preconditioned by the root of its count.
    """
    scales = (targets + prior.l2 + prior.l1 + 0.1).rsqrt_().mul_(trainable)
    loop = TrainLoop(monitor, "lbfgs", max_passes, tokens := objective.n_tokens)
    state: dict[str, Any]
    deltas, state = loop.resume((torch.zeros_like(start), {}))
    optimiser = torch.optim.LBFGS(
        [deltas],
        max_iter=1,
        max_eval=_MAX_LINE_SEARCH,
        history_size=_HISTORY,
        line_search_fn="strong_wolfe",
    )
    optimiser.state[deltas] = state
    latest: list[tuple[Tensor, float]] = []  # a step starts where the last search ended

    @torch.no_grad()
    def loss() -> float:
        if not (latest and torch.equal(latest[0][0], deltas)):
            weights = start.addcmul(deltas, scales)
            (total, expected), (cost, penalty) = (
                objective.expectations(weights),
                prior.cost(weights),
            )
            deltas.grad = (
                expected.sub_(targets).add_(penalty).mul_(scales).nan_to_num_(0, 1e12, -1e12)
            )
            value = float(objective.loss(weights, total + cost, targets))
            latest[:] = [(weights.copy_(deltas), value)]
        return latest[0][1]

    for _ in loop:
        before = optimiser.step(loss)
        loop.log(lambda: {"objective": loss() / tokens, **describe(start.addcmul(deltas, scales))})
        if not loss() < before:
            break
        loop.checkpoint((deltas, state))
    state.clear()  # the history would otherwise wait for the garbage collector
    return start.addcmul(deltas, scales)


def minibatches(
    features: Features, text: Shards[TopicText], size: int, seed: int
) -> Iterator[FeatureBatch]:
    """One pass over this rank's sentences, in a random order within each chunk.

    A batch of each rank makes `size` tokens.
    """
    generator = torch.Generator().manual_seed(seed)
    for chunk in text:
        corpus, offsets = chunk.corpus, chunk.corpus.sentence_offsets
        order = torch.randperm(len(offsets) - 1, generator=generator).to(corpus.device)
        shuffled = corpus.spans(take(offsets, order), take(offsets, order + 1))
        topics = take(chunk.topics, take(corpus.documents, take(offsets, order)))
        for first, last in batches(shuffled.offsets, -(-size // text.group.size)):
            yield FeatureBatch.of(
                features, TopicText(shuffled.between(first, last), topics[first:last])
            )


def adagrad(
    batches_of: Callable[[int], Iterator[FeatureBatch]],
    group: ProcessGroup,
    context_counts: Tensor,
    start: Tensor,
    trainable: Tensor,
    prior: Prior,
    count: int,
    rate: float,
    describe: Describe,
    monitor: Monitor,
) -> Tensor:
    """Adagrad (Duchi, Hazan and Singer 2011) on minibatches; returns weights [features].

    A step touches only its batch's features. Each feature's penalty is scaled by count(context in
    batch) / count(context in corpus).
    """
    loop = TrainLoop(monitor, "adagrad", count, tokens := float(context_counts[0]))
    weights, squares = loop.resume((start.clone(), torch.ones_like(start)))

    def metrics(loss: Tensor) -> Metrics:
        return {
            "objective": (group.all_reduce(loss) + prior.cost(weights)[0]) / tokens,
            **describe(weights),
        }

    for number in loop:
        loss = start.new_zeros((), dtype=torch.float64)
        for batch in group.in_lockstep(batches_of(number)):
            ids, gradient = trainable[:0].long(), start[:0]
            if batch is not None:
                ids, batch_weights = batch.ids, take(weights, batch.ids)
                penalty = (
                    prior.cost(batch_weights)[1]
                    * batch.context_counts
                    / take(context_counts, ids).clamp(min=1)
                )
                total, expected = batch.expectations(batch_weights)
                gradient = (expected - batch.counts + penalty) * take(trainable, ids)
                loss += total - batch_weights @ batch.counts
            ids, gradient = _summed(group.all_gather((ids, gradient)))
            squares.scatter_add_(0, ids, gradient.square())
            steps = gradient * take(squares, ids).rsqrt_()
            weights.scatter_add_(0, ids, steps.mul_(-rate * (1 - number / count)))
        loop.log(partial(metrics, loss))
        loop.checkpoint((weights, squares))
    return weights


def _summed(parts: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """An all-reduce of sparse gradients: each rank's (features, gradient) as one such pair."""
    if len(parts) == 1:
        return parts[0]
    ids, ranks = unique_inverse(torch.cat([features for features, _ in parts]))
    return ids, segment_sum(ranks, torch.cat([gradient for _, gradient in parts]), len(ids))
