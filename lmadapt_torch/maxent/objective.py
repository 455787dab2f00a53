"""The likelihood of a text in shards, over all the features."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.maxent.expectations import FeatureBatch, TopicText, bounded
from lmadapt_torch.maxent.features import Features
from lmadapt_torch.tensors import segment_sum, take


@dataclass(frozen=True)
class Objective:
    """Each chunk has a `FeatureBatch`, and only vectors [features] are summed between them."""

    features: Features
    problems: Shards[FeatureBatch]
    counts: Tensor  # [features] in the text
    context_counts: Tensor  # [features] the tokens with that feature's context, or its topic

    @classmethod
    def of(cls, features: Features, text: Shards[TopicText]) -> Self:
        problems, size = text.map(lambda own: FeatureBatch.of(features, own)), sum(features.sizes)
        if problems.is_single and len((only := problems.chunk(0)).ids) == size:
            return cls(features, problems, only.counts, only.context_counts)
        counts = problems.sum(lambda own: segment_sum(own.ids, own.counts, size))
        return cls(
            features,
            problems,
            counts,
            problems.sum(lambda own: segment_sum(own.ids, own.context_counts, size)),
        )

    @property
    def n_tokens(self) -> float:
        return float(self.features.split(self.counts)[0].sum(dtype=torch.float64))

    def expectations(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The sum of the tokens' log normalisers, and the expected counts [features]."""
        totals = []

        def expected(problem: FeatureBatch) -> Tensor:
            has_all = len(problem.ids) == len(weights)
            total, own = problem.expectations(weights if has_all else take(weights, problem.ids))
            totals.append(total)
            return own if has_all else segment_sum(problem.ids, own, len(weights))

        counts = self.problems.sum(expected)
        return self.problems.group.all_reduce(torch.stack(totals).sum()), counts

    def loss(self, weights: Tensor, normalisers: Tensor, targets: Tensor) -> Tensor:
        """The negative log likelihood, given the first of `expectations`."""
        used = bounded(weights, self.features.index.order)
        return normalisers - used.mul_(targets).sum(dtype=torch.float64)
