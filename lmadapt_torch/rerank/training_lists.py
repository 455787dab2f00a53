"""Training lists, padded to one length, as differences from each one's oracle hypothesis."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.nbest import Hypotheses
from lmadapt_torch.tensors import CSR, PaddedRanges, Selection, segment_sum, take, true_first

# A turn takes the features that lead in all their lists. Any that wait longer wait for a new round.
_MOST_TURNS = 10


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


class IndependentFeatures:
    """Chooses features that can change together, of the `count` with the highest gains.

    Each has a gain above 0, and shares no list with a better one that is taken. So changing them
    together is changing them in turn.
    """

    def __init__(self, table: TrainingLists, count: int) -> None:
        counts = table.counts
        size, width = table.base.shape
        # [features, lists]: where a feature tells some hypotheses from others.
        self._lists = CSR.from_coo(counts.columns, counts.rows // width, (counts.width, size))
        self._count = min(count, counts.width)
        self._lengths = self._lists.offsets.diff()
        self._bound = most_entries(self._lists, count)

    def of(self, gains: Tensor) -> tuple[Tensor, Tensor]:
        """The best features [candidates] by gains [features], and true where each is taken."""
        best = true_first(gains > 0)
        best = take(best, take(gains, best).argsort(descending=True, stable=True)[: self._count])
        waiting = take(gains, best) > 0
        starts = take(self._lists.offsets, best)
        entries, ranks, is_open = PaddedRanges.of(starts, take(self._lengths, best), self._bound)
        lists = take(self._lists.columns, entries).long()
        taken = torch.zeros_like(waiting)

        def has_any(mask: Tensor) -> Tensor:
            return segment_sum(ranks, (mask & is_open).int(), len(best)) > 0

        for _ in range(_MOST_TURNS):
            is_open = is_open & take(waiting, ranks)
            rows = Selection(is_open)
            if rows.is_empty:
                break
            ranks, lists, is_open = map(rows.of, (ranks, lists, is_open))
            leaders = ranks.new_full((self._lists.width,), len(best) - 1)
            leaders.scatter_reduce_(0, lists, ranks.where(is_open, len(best)), "amin")
            leaders = take(leaders, lists)
            leading = waiting & ~has_any(leaders < ranks)
            taken |= leading
            waiting = waiting & ~leading & ~has_any(take(leading, leaders))
        return best, taken


def most_entries(matrix: CSR, n_rows: int) -> int:
    """The most entries that so many of its rows have."""
    return int(matrix.offsets.diff().topk(min(n_rows, len(matrix))).values.sum())
