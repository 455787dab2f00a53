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
    chunks: Shards[FeatureBatch]
    counts: Tensor  # [features] in the text
    context_counts: Tensor  # [features] the tokens with that feature's context, or its topic

    @classmethod
    def of(cls, features: Features, text: Shards[TopicText]) -> Self:
        chunks, size = text.map(lambda chunk: FeatureBatch.of(features, chunk)), sum(features.sizes)
        if chunks.is_single and len((only := chunks.chunk(0)).ids) == size:
            return cls(features, chunks, only.counts, only.context_counts)
        counts = chunks.sum(lambda chunk: segment_sum(chunk.ids, chunk.counts, size))
        return cls(
            features,
            chunks,
            counts,
            chunks.sum(lambda chunk: segment_sum(chunk.ids, chunk.context_counts, size)),
        )

    @property
    def n_tokens(self) -> float:
        return float(self.features.split(self.counts)[0].sum(dtype=torch.float64))

    def expectations(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The sum of the tokens' log normalisers, and the expected counts [features]."""
        totals = []

        def expected(chunk: FeatureBatch) -> Tensor:
            has_all = len(chunk.ids) == len(weights)
            total, partial_counts = chunk.expectations(
                weights if has_all else take(weights, chunk.ids)
            )
            totals.append(total)
            return (
                partial_counts if has_all else segment_sum(chunk.ids, partial_counts, len(weights))
            )

        counts = self.chunks.sum(expected)
        return self.chunks.group.all_reduce(torch.stack(totals).sum()), counts

    def loss(self, weights: Tensor, normalisers: Tensor, targets: Tensor) -> Tensor:
        """The negative log likelihood, given the first of `expectations`."""
        used = bounded(weights, self.features.index.order)
        return normalisers - used.mul_(targets).sum(dtype=torch.float64)
