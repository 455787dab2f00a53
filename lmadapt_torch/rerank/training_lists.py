"""Training lists, padded to one length, as differences from each one's oracle hypothesis."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.nbest import Hypotheses
from lmadapt_torch.tensors import CSR, segment_sum, take, where_true


@dataclass(frozen=True)
class TrainingLists:
    """A list's best is the hypothesis with the fewest errors, and of those the highest base."""

    base: Tensor  # [lists, width] less that of the best; -inf where there is no hypothesis
    errors: Tensor  # [lists, width] more than the best's
    counts: CSR  # [lists * width, features] less the best's; what they share takes no room

    @staticmethod
    def of(lists: Hypotheses, base: Tensor, errors: Tensor, counts: CSR) -> "TrainingLists":
        """Builds them from base and errors [hypotheses], and counts [hypotheses, features]."""
        shape = (lists.n_utterances, int(lists.offsets.diff().max()))
        cells = lists.utterances * shape[1] + lists.relative(
            torch.arange(len(lists), device=base.device)
        )
        best = take(lists.best(-(errors.long() * shape[1] + lists.ranks(base))), lists.utterances)
        of_oracle = counts.select(best)
        differences = CSR.from_coo(
            take(cells, torch.cat([counts.rows, of_oracle.rows])),
            torch.cat([counts.columns, of_oracle.columns]),
            (shape[0] * shape[1], counts.width),
            torch.cat([counts.values, -of_oracle.values]),
        )
        padded = base.new_full((len(differences),), -torch.inf).scatter_(
            0, cells, base - take(base, best)
        )
        extra = segment_sum(cells, (errors - take(errors, best)).float(), len(differences))
        return TrainingLists(
            padded.view(shape), extra.view(shape), differences.keep(differences.values != 0)
        )

    def totals(self, weights: Tensor) -> Tensor:
        """The hypotheses' scores [lists, width], for weights [features]."""
        return self.base + self.counts.spmm(weights[:, None]).view_as(self.base)

    def risk(self, weights: Tensor) -> float:
        """The sample risk (Suzuki and Gao's equation 4), less the oracle's errors."""
        return float(self.errors.gather(1, self.totals(weights).argmax(1, keepdim=True)).sum())

    def between(self, first: int, last: int) -> "TrainingLists":
        width = self.base.shape[1]
        return TrainingLists(
            self.base[first:last],
            self.errors[first:last],
            self.counts.between(first * width, last * width),
        )

    @cached_property
    def lists_of_features(self) -> CSR:
        """[features, lists]: where a feature tells some hypotheses from others."""
        counts = self.counts
        size, width = self.base.shape
        return CSR.from_coo(counts.columns, counts.rows // width, (counts.width, size))

    def independent(self, gains: Tensor, count: int) -> Tensor:
        """The features that can change together, of the `count` with the highest gains [features].

        Each has a gain above 0, and shares no list with a better one that is taken. So changing
        them together is changing them in turn.
        """
        waiting = where_true(gains > 0)
        taken = []
        waiting = take(waiting, take(gains, waiting).argsort(descending=True, stable=True)[:count])
        while len(waiting):
            touched = self.lists_of_features.select(waiting)
            lists = touched.columns.long()
            leaders = waiting.new_full((touched.width,), len(waiting))
            leaders = take(leaders.scatter_reduce_(0, lists, touched.rows, "amin"), lists)
            leading = segment_sum(touched.rows, (leaders < touched.rows).long(), len(waiting)) == 0
            taken.append(take(waiting, where_true(leading)))
            shut_out = segment_sum(touched.rows, take(leading, leaders).long(), len(waiting))
            waiting = take(waiting, where_true((shut_out == 0) & ~leading))
        return torch.cat([waiting, *taken])
