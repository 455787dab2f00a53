"""Bucketed interpolation (Jelinek and Mercer 1980): weights for each class of history."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.adapt.mixers.mixer import Mixer, MixerHistory, normalised
from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.monitor import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.ngram import TINY, fit_metrics
from lmadapt_torch.tensors import POLYNOMIAL_BASE, find_sorted, segment_sum, take, unique_inverse

_PRIOR_TOKENS = 20  # how hard a bucket's weights are drawn towards the overall ones


@dataclass(frozen=True)
class BucketMixer(Mixer):
    """Histories share weights when the same components are active after them."""

    keys: Tensor  # [buckets] sorted
    table: Tensor  # [components, buckets]

    @classmethod
    def fit(
        cls,
        prior: Tensor,
        proposal: Proposal,
        group: ProcessGroup = SINGLE_PROCESS,
        monitor: Monitor = NO_MONITOR,
        steps: int = 30,
    ) -> Self:
        """EM within each bucket."""
        local_keys, buckets = unique_inverse(_bucket_keys(proposal))
        keys = unique_inverse(torch.cat(group.all_gather(local_keys)))[0]
        buckets = take(find_sorted(keys, local_keys), buckets)
        start = normalised(
            prior[:, None] * group.all_reduce(segment_sum(buckets, proposal.active, len(keys)))
        )
        table = start

        def metrics() -> Metrics:
            probs = (take(table, buckets) * proposal.probs).sum(0)
            return {**fit_metrics(probs, group), "weights": table}

        loop = TrainLoop(monitor, "buckets", steps, len(buckets) * group.size)
        for _ in loop:
            shares = normalised(take(table, buckets) * proposal.probs)
            responsibilities = group.all_reduce(segment_sum(buckets, shares, len(keys)))
            table = normalised(responsibilities + _PRIOR_TOKENS * start)
            loop.log(metrics)
        return cls(prior, keys, table.clamp(min=TINY))

    def weights(self, proposal: Proposal, history: MixerHistory | None) -> Tensor:
        buckets = find_sorted(self.keys, _bucket_keys(proposal))
        table = torch.cat([self.prior[:, None], self.table], 1)
        return normalised(take(table, buckets + 1) * proposal.active)


def _bucket_keys(proposal: Proposal) -> Tensor:
    """A hash [positions] of which components are active."""
    keys = torch.zeros_like(proposal.active[0], dtype=torch.int64)
    for active in proposal.active:
        keys = (keys + active.long()) * POLYNOMIAL_BASE
    return keys
