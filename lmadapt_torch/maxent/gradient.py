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
    """l1 |x| + l2 x^2 / 2 for each weight x, against the log likelihood of the whole text."""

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
    free: Tensor,
    prior: Prior,
    max_passes: int,
    describe: Describe = lambda _: {},
    monitor: Monitor = NO_MONITOR,
) -> Tensor:
    """Weights [features] whose expected counts meet the targets, but for the prior's pull.

    Only the `free` ones move. Each is scaled by the root of its count, to even out the curvature.
    """
    scales = (targets + prior.l2 + prior.l1 + 0.1).rsqrt_().mul_(free)
    loop = TrainLoop(monitor, "lbfgs", max_passes, tokens := objective.n_tokens)
    state: dict[str, Any]
    moves, state = loop.resume((torch.zeros_like(start), {}))
    optimiser = torch.optim.LBFGS(
        [moves],
        max_iter=1,
        max_eval=_MAX_LINE_SEARCH,
        history_size=_HISTORY,
        line_search_fn="strong_wolfe",
    )
    optimiser.state[moves] = state
    latest: list[tuple[Tensor, float]] = []  # a step starts where the last search ended

    @torch.no_grad()
    def loss() -> float:
        if not (latest and torch.equal(latest[0][0], moves)):
            weights = start.addcmul(moves, scales)
            (total, expected), (cost, pull) = objective.expectations(weights), prior.cost(weights)
            moves.grad = expected.sub_(targets).add_(pull).mul_(scales).nan_to_num_(0, 1e12, -1e12)
            value = float(objective.loss(weights, total + cost, targets))
            latest[:] = [(weights.copy_(moves), value)]
        return latest[0][1]

    for _ in loop:
        before = optimiser.step(loss)
        loop.log(lambda: {"objective": loss() / tokens, **describe(start.addcmul(moves, scales))})
        if not loss() < before:
            break
        loop.checkpoint((moves, state))
    state.clear()  # the history would otherwise wait for the garbage collector
    return start.addcmul(moves, scales)


def minibatches(
    features: Features, text: Shards[TopicText], size: int, seed: int
) -> Iterator[FeatureBatch]:
    """One pass over this rank's sentences, in a random order within each chunk.

    A batch of each rank makes `size` tokens.
    """
    generator = torch.Generator().manual_seed(seed)
    for own in text:
        corpus, offsets = own.corpus, own.corpus.sentence_offsets
        order = torch.randperm(len(offsets) - 1, generator=generator).to(corpus.device)
        shuffled = corpus.spans(take(offsets, order), take(offsets, order + 1))
        topics = take(own.topics, take(corpus.documents, take(offsets, order)))
        for first, last in batches(shuffled.offsets, -(-size // text.group.size)):
            yield FeatureBatch.of(
                features, TopicText(shuffled.between(first, last), topics[first:last])
            )


def adagrad(
    batches_of: Callable[[int], Iterator[FeatureBatch]],
    group: ProcessGroup,
    context_counts: Tensor,
    start: Tensor,
    free: Tensor,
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
            ids, gradient = free[:0].long(), start[:0]
            if batch is not None:
                ids, own = batch.ids, take(weights, batch.ids)
                pull = (
                    prior.cost(own)[1]
                    * batch.context_counts
                    / take(context_counts, ids).clamp(min=1)
                )
                total, expected = batch.expectations(own)
                gradient = (expected - batch.counts + pull) * take(free, ids)
                loss += total - own @ batch.counts
            ids, gradient = _summed(group.all_gather((ids, gradient)))
            squares.scatter_add_(0, ids, gradient.square())
            steps = gradient * take(squares, ids).rsqrt_()
            weights.scatter_add_(0, ids, steps.mul_(-rate * (1 - number / count)))
        loop.log(partial(metrics, loss))
        loop.checkpoint((weights, squares))
    return weights


def _summed(parts: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """Each rank's features and their gradients, as one such pair."""
    if len(parts) == 1:
        return parts[0]
    ids, ranks = unique_inverse(torch.cat([own for own, _ in parts]))
    return ids, segment_sum(ranks, torch.cat([gradient for _, gradient in parts]), len(ids))
