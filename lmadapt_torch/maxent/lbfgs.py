"""L-BFGS (Liu and Nocedal 1989) on vectors that are tables, and so need not fit in memory.

It is the vector-free form (Chen, Wang and Zhou 2014): the two-loop recursion runs on the dot
products of the last steps s, the changes of gradient y, and the gradient g.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.distributed import Tables, Workspace
from lmadapt_torch.maxent.objective import Describe, Objective, Prior
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.tensors import from_host, to_host

_HISTORY = 5
_MAX_LINE_SEARCH = 12
_MAX_STEP = 1.0  # of any weight; a rare feature could be thrown far without raising the loss
_SUFFICIENT_DECREASE = 1e-4  # Armijo's share of the slope


class _Point(NamedTuple):
    weights: Tensor
    gradient: Tensor  # by the preconditioned weights
    loss: float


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
    """Weights [features] of maximum a posteriori likelihood.

    Only the `trainable` ones change. Each is preconditioned by the root of its count.
    """
    space = objective.workspace
    floor = prior.l2 + prior.l1 + 0.1
    scales = space.map(
        lambda counts, free: (counts + floor).rsqrt_().mul_(free), targets, trainable
    )

    def evaluate(weights: Tensor) -> _Point:
        normalisers, expected = objective.expectations(weights)

        def terms(part: slice) -> list[Tensor]:
            own, found, wanted, scale = space.read(part, weights, expected, targets, scales)
            cost, gradient = prior.cost(own)
            gradient.add_(found).sub_(wanted).mul_(scale).nan_to_num_(0, 1e12, -1e12)
            return [gradient, (cost - objective.fit(own, wanted))[None]]

        gradient, losses = space.concat(terms, space.partitions(len(weights)))
        loss = space.group.broadcast(float(normalisers) + float(losses.sum()))
        return _Point(weights, gradient, loss)

    def search(point: _Point, direction: Tensor, slope: float) -> tuple[_Point, float] | None:
        """Backtracking, to the minimum of the parabola through what is known."""
        longest = space.largest(lambda step, scale: (step * scale).abs_(), direction, scales)
        size = min(1.0, _MAX_STEP / longest)
        for _ in range(_MAX_LINE_SEARCH):
            move = partial(torch.addcmul, value=size)
            tried = evaluate(space.map(move, point.weights, direction, scales))
            if (rise := tried.loss - point.loss) < _SUFFICIENT_DECREASE * size * slope:
                return tried, size
            size *= min(0.5, max(0.1, -slope * size / (2 * (rise - slope * size))))
        return None

    tokens = objective.n_tokens
    loop = TrainLoop(monitor, "lbfgs", max_passes, tokens)
    steps: list[Tensor]
    changes: list[Tensor]
    saved, steps, changes = loop.resume(Tables((None, [], []))).tree
    point = _Point(*saved) if saved else evaluate(start)
    first_scale = 1 / len(objective.features.sizes)
    for _ in loop:
        direction, slope = _direction([*steps, *changes, point.gradient], first_scale, space)
        del steps[: 1 - _HISTORY], changes[: 1 - _HISTORY]  # frees the oldest, before the search
        found = search(point, direction, slope) if slope < 0 else None
        if found is not None:
            reached, size = found
            steps.append(space.map(partial(torch.mul, other=size), direction))
            changes.append(space.map(torch.sub, reached.gradient, point.gradient))
            point = reached
        loop.log(partial(_metrics, point, tokens, describe))
        if found is None:
            break
        loop.checkpoint(Tables((tuple(point), steps, changes)))
    return point.weights


def _metrics(point: _Point, tokens: float, describe: Describe) -> Metrics:
    return {"objective": point.loss / tokens, **describe(point.weights)}


def _direction(basis: list[Tensor], first_scale: float, space: Workspace) -> tuple[Tensor, float]:
    """The search direction, and the loss's slope along it; from the s, the y, and then g."""

    def products(*parts: Tensor) -> Tensor:
        rows = torch.stack(parts)
        return (rows @ rows.T).double()

    dots = space.group.broadcast(to_host(space.total(products, *basis)))
    shares = _two_loops(dots, first_scale)
    factors = from_host(shares, space.device).to(basis[0].dtype)
    return space.map(lambda *parts: factors @ torch.stack(parts), *basis), float(shares @ dots[-1])


def _two_loops(dots: NDArray[Any], first_scale: float) -> NDArray[Any]:
    """The direction's coefficients on the basis, from its dot products [2 m + 1, 2 m + 1].

    Row i is the step s_i, row m + i the change y_i, and the last row the gradient.
    """
    m = len(dots) // 2
    curvatures = dots.diagonal(m)  # s_i . y_i
    pairs = [i for i in range(m) if curvatures[i] > 1e-10]  # rounding can hide the curvature
    shares = np.zeros(len(dots))
    shares[-1] = -1
    alphas = {}
    for i in reversed(pairs):
        alphas[i] = shares @ dots[i] / curvatures[i]
        shares[m + i] -= alphas[i]
    if pairs:  # the initial inverse Hessian is s . y / y . y, of the latest pair
        latest = pairs[-1]
        shares *= curvatures[latest] / dots[m + latest, m + latest]
    else:
        shares *= first_scale
    for i in pairs:
        shares[i] += alphas[i] - shares @ dots[m + i] / curvatures[i]
    return shares
