"""The likelihood of a text in chunks, over all the features."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, SpillFile, Workspace, dense_sum
from lmadapt_torch.maxent.expectations import FeatureBatch, bounded
from lmadapt_torch.maxent.features import Features
from lmadapt_torch.maxent.tokens import TopicText, TrainingTokens, partitioned
from lmadapt_torch.monitor import Metrics
from lmadapt_torch.tensors import take

_ROUNDING = 0.05  # |x| is sqrt(x^2 + this^2), so that it has a gradient at 0


Describe = Callable[[Tensor], Metrics]  # what to log of some weights [features]


@dataclass(frozen=True)
class FeatureBatches:
    """This rank's chunks of a text. It may have none."""

    features: Features
    chunks: SpillFile[FeatureBatch]

    @classmethod
    def of(cls, features: Features, chunks: Iterable[TrainingTokens]) -> Self:
        return cls(
            features, features.workspace.keep(map(partial(FeatureBatch.of, features), chunks))
        )

    def __iter__(self) -> Iterator[FeatureBatch]:
        return (chunk.to(self.features.workspace.device) for chunk in self.chunks)

    def total(self, values: Iterable[Tensor | float]) -> Tensor:
        """The sum over all ranks of a value for each chunk."""
        space = self.features.workspace
        total = torch.zeros((), dtype=torch.float64, device=space.device)
        for value in values:
            total += value
        return space.group.all_reduce(total)

    def vector(self, work: Callable[[FeatureBatch], Tensor]) -> Tensor:
        """[features]: the sum over all ranks of `work` [active features] on each chunk."""
        space = self.features.workspace
        size = sum(self.features.sizes)
        if space.group.size == len(self.chunks) == 1:
            (only,) = self
            if len(only.ids) == size:  # every feature is active, so there is nothing to merge
                return work(only)
        runs = list(space.keep(SortedRun(chunk.ids, work(chunk)) for chunk in self))
        none = torch.zeros(0, device=space.device)
        return dense_sum(runs or [SortedRun(none.long(), none)], size, space)


@dataclass(frozen=True)
class Objective:
    batches: FeatureBatches
    counts: Tensor  # [features] in the text

    @classmethod
    def of(cls, features: Features, text: Shards[TopicText]) -> Self:
        batches = FeatureBatches.of(features, partitioned(features.index, text))
        return cls(batches, batches.vector(lambda chunk: chunk.counts))

    @property
    def features(self) -> Features:
        return self.batches.features

    @property
    def workspace(self) -> Workspace:
        return self.features.workspace

    @property
    def n_tokens(self) -> float:
        return float(self.features.read(self.counts, 0).sum(dtype=torch.float64))

    def expectations(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The sum of the tokens' log normalisers, and the expected counts [features]."""
        totals = []

        def expected(chunk: FeatureBatch) -> Tensor:
            has_all = len(chunk.ids) == len(weights)
            own = weights.to(chunk.ids.device) if has_all else take(weights, chunk.ids)
            total, counts = chunk.expectations(own)
            totals.append(total)
            return counts

        counts = self.batches.vector(expected)
        return self.batches.total(totals), counts

    def fit(self, weights: Tensor, targets: Tensor) -> Tensor:
        """weights . targets, over a slice. The loss is the sum of log normalisers, less this."""
        return bounded(weights, self.features.index.order).mul_(targets).sum(dtype=torch.float64)

    def loss(self, weights: Tensor, normalisers: Tensor, targets: Tensor) -> Tensor:
        """The negative log likelihood, given the first of `expectations`."""
        return normalisers - self.workspace.total(self.fit, weights, targets)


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
