"""Weights by history bucket."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.adapt.mixers.history import Record
from lmadapt_torch.adapt.mixers.mixer import Mixer, normalised
from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.distributed import ALONE, Team
from lmadapt_torch.monitor import Figures, Passes
from lmadapt_torch.ngram import TINY, fit_figures
from lmadapt_torch.tensors import distinct, find_sorted, sum_by, take

_STIR = 0x2545F4914F6CDD1D
_PRIOR_TOKENS = 20  # how hard a bucket's weights are drawn towards the overall ones


@dataclass(frozen=True)
class BucketMixer(Mixer):
    """Histories share weights when the same models, at the same orders, have seen them."""

    keys: Tensor  # [buckets] rising
    table: Tensor  # [components, buckets]

    @classmethod
    def fit(cls, prior: Tensor, proposal: Proposal, team: Team = ALONE, steps: int = 30) -> Self:
        """EM within each bucket."""
        own, buckets = distinct(_bucket_keys(proposal))
        keys = distinct(torch.cat(team.gather(own)))[0]
        buckets = take(find_sorted(keys, own), buckets)
        start = normalised(prior[:, None] * team.sum(sum_by(buckets, proposal.active, len(keys))))
        table = start

        def figures() -> Figures:
            probs = (take(table, buckets) * proposal.probs).sum(0)
            return {**fit_figures(probs, team), "weights": table}

        for _ in (passes := Passes("buckets", steps, len(buckets) * team.size)):
            shares = normalised(take(table, buckets) * proposal.probs)
            earned = team.sum(sum_by(buckets, shares, len(keys)))
            table = normalised(earned + _PRIOR_TOKENS * start)
            passes.report(figures)
        return cls(prior, keys, table.clamp(min=TINY))

    def weights(self, proposal: Proposal, record: Record | None) -> Tensor:
        buckets = find_sorted(self.keys, _bucket_keys(proposal))
        table = torch.cat([self.prior[:, None], self.table], 1)
        return normalised(take(table, buckets + 1) * proposal.active)


def _bucket_keys(proposal: Proposal) -> Tensor:
    """A hash [positions] of which components are active."""
    keys = torch.zeros_like(proposal.active[0], dtype=torch.int64)
    for active in proposal.active:
        keys = (keys + active.long()) * _STIR
    return keys
