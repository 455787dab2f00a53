"""The penalty on weights, for training by gradient."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.monitor import Metrics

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
