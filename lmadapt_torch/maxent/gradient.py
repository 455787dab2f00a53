"""Training by gradient, under L1 and L2 priors: L-BFGS on the whole text, or minibatch steps."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.maxent.features import Features
from lmadapt_torch.maxent.problem import Problem, TopicText
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import batches, take

_HISTORY = 5
_ROUNDING = 0.05  # |x| is sqrt(x^2 + this^2), so that it has a gradient at 0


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
    problem: Problem, targets: Tensor, start: Tensor, free: Tensor, prior: Prior, passes: int
) -> Tensor:
    """Weights [own features] whose expected counts meet the targets, but for the prior's pull.

    Only the `free` ones move. Each is scaled by the root of its count, to even out the curvature.
    """
    scales, moves = (
        (targets + prior.l2 + prior.l1 + 0.1).rsqrt_().mul_(free),
        torch.zeros_like(start),
    )
    optimiser = torch.optim.LBFGS(
        [moves],
        max_iter=passes,
        max_eval=2 * passes,
        history_size=_HISTORY,
        line_search_fn="strong_wolfe",
    )
    ticks = iter(progress(range(2 * passes), "training the max-ent model"))

    @torch.no_grad()
    def loss() -> float:
        next(ticks, None)
        weights = start.addcmul(moves, scales)
        (total, expected), (cost, pull) = problem.expectations(weights), prior.cost(weights)
        moves.grad = expected.sub_(targets).add_(pull).mul_(scales).nan_to_num_(0, 1e12, -1e12)
        return float(total + cost - problem.bounded(weights).mul_(targets).sum(dtype=torch.float64))

    optimiser.step(loss)  # type: ignore[no-untyped-call]
    optimiser.state.clear()  # the history would otherwise wait for the garbage collector
    return start.addcmul(moves, scales)


def minibatches(features: Features, text: TopicText, size: int, seed: int) -> Iterator[Problem]:
    """One pass over the sentences, in a random order."""
    corpus = text.corpus
    offsets, generator = corpus.sentence_offsets, torch.Generator().manual_seed(seed)
    order = torch.randperm(len(offsets) - 1, generator=generator).to(corpus.device)
    shuffled = corpus.spans(take(offsets, order), take(offsets, order + 1))
    topics = take(text.topics, take(corpus.documents, take(offsets, order)))
    for first, last in batches(shuffled.offsets, size):
        yield Problem.of(features, TopicText(shuffled.between(first, last), topics[first:last]))


def adagrad(
    features: Features,
    text: TopicText,
    chances: Tensor,
    start: Tensor,
    free: Tensor,
    prior: Prior,
    passes: int,
    size: int,
    rate: float,
) -> Tensor:
    """Weights [features]. A step touches only the features that bear on its batch.

    Each bears the share of its prior that the batch has of its chances [features] in the text.
    """
    weights, squares = start.clone(), torch.ones_like(start)
    for number in progress(range(passes), "training the max-ent model"):
        for batch in minibatches(features, text, size, number):
            own = take(weights, batch.ids)
            pull = prior.cost(own)[1] * batch.chances / take(chances, batch.ids).clamp(min=1)
            gradient = (batch.expectations(own)[1] - batch.counts + pull) * take(free, batch.ids)
            squares.scatter_add_(0, batch.ids, gradient.square())
            steps = gradient * take(squares, batch.ids).rsqrt_()
            weights.scatter_add_(0, batch.ids, steps.mul_(-rate * (1 - number / passes)))
    return weights
