"""Minimum sample risk (Suzuki and Gao, figure 3), by Och's line search on all features at once."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.rerank.training_lists import IndependentFeatures, TrainingLists
from lmadapt_torch.tensors import (
    Graphed,
    expand_ranges,
    lengths_to_offsets,
    rank_within,
    run_offsets,
    run_starts,
    take,
    true_first,
    unique_inverse,
)

_MIN_INTERVAL = 1e-3  # a step must not rest on a tie


def sample_risk(table: TrainingLists, margin: float, batch: int) -> Iterator[Tensor]:
    """Weights [features] after each round of up to `batch` features, ranked by errors mended."""
    lines = LineSearch(table)
    weights = table.base.new_zeros(table.counts.width)
    independent = IndependentFeatures(table, batch)

    def one_round() -> Tensor:
        gains, steps = lines.best_steps(table.totals(weights), margin)
        best, is_taken = independent.of(gains)
        return weights.index_add_(0, best, take(steps, best) * is_taken)

    return Graphed(one_round, weights.device).repeated()


class LineSearch:
    """As one weight moves, a hypothesis's total is a line, whose slope is its count.

    A pair is a feature and a list in which it varies. Of a pair's lines with one slope, a bundle,
    only the highest matters. The best hypothesis has no counts, so each pair has a flat bundle.
    """

    def __init__(self, table: TrainingLists) -> None:
        counts = table.counts
        size, width = table.base.shape
        self._table = table
        keys, self._entry_pairs = unique_inverse(
            counts.columns.long() * size + counts.rows // width
        )
        self._features = keys // size
        self._lists = keys % size
        slopes = counts.values.long()
        pairs = torch.arange(len(keys), device=keys.device)
        steepest = int(slopes.abs().max()) if len(slopes) else 0
        span = 2 * steepest + 1
        keys, bundles = unique_inverse(
            torch.cat([self._entry_pairs * span + slopes, pairs * span]) + steepest
        )
        self._entry_bundles = bundles[: len(slopes)]
        self._flat = bundles[len(slopes) :]
        self._pairs = keys // span
        slopes = keys % span
        ids = torch.arange(len(keys), device=keys.device)
        later = take(run_offsets(self._pairs)[1:], self._pairs) - ids - 1
        self._steeper, self._flatter = expand_ranges(ids + 1, later)  # every two bundles of a pair
        self._rises = (take(slopes, self._steeper) - take(slopes, self._flatter)).float()
        self._sizes = torch.bincount(self._entry_pairs)
        self._seats = lengths_to_offsets(self._sizes + 1)
        self._n_seats = int(self._seats[-1])
        self._entry_rows = counts.rows

    def best_steps(self, totals: Tensor, margin: float) -> tuple[Tensor, Tensor]:
        """The errors that each feature can mend, and the step that does it; both [features].

        Of the best intervals it takes the nearest, and goes into it by `margin` or half its width.
        """
        table = self._table
        n_features = self._table.counts.width
        ordered, order = totals.sort(dim=1, descending=True, stable=True)
        errors = table.errors.gather(1, order)
        cells = take(self._lists * totals.shape[1], self._pairs) + self._top_ranks(order)
        heights = take(ordered.view(-1), cells)
        costs = take((errors - errors[:, :1]).view(-1), cells)
        crossings = (take(heights, self._flatter) - take(heights, self._steeper)) / self._rises
        lows = torch.full_like(heights, -torch.inf).scatter_reduce_(
            0, self._steeper, crossings, "amax"
        )
        highs = torch.full_like(heights, torch.inf).scatter_reduce_(
            0, self._flatter, crossings, "amin"
        )
        # What is padding from here on belongs to a feature after the last.
        is_on_top = lows < highs
        on_top = true_first(is_on_top)
        is_real = take(is_on_top, on_top)
        pairs = take(self._pairs, on_top)
        lows = take(lows, on_top)
        costs = take(costs, on_top).long()
        changes = (costs - costs.roll(1) * ~run_starts(pairs)) * is_real
        features = take(self._features, pairs).where(is_real, n_features)

        order, ranks = rank_within(features, lows)
        features = take(features, order)
        lows = take(lows, order)
        sums = lengths_to_offsets(take(changes, order))
        risks = sums[1:] - take(sums, torch.arange(len(ranks), device=ranks.device) - ranks)
        highs = lows.roll(-1).masked_fill_(run_starts(features).roll(-1), torch.inf)
        mends = (risks < 0) & (highs - lows > _MIN_INTERVAL)
        mending = true_first(mends)
        features = take(features.where(mends, n_features), mending)
        risks, lows, highs = (take(part, mending) for part in (risks, lows, highs))
        inward = ((highs - lows) / 2).clamp_(max=margin)
        steps = torch.where(lows + highs > 0, lows + inward, highs - inward)
        nearest = rank_within(features, steps.abs())[0]
        order = take(nearest, rank_within(take(features, nearest), take(risks, nearest).float())[0])

        # The first of each feature's intervals is now its best.
        every = torch.arange(n_features, device=order.device)
        features = pad(take(features, order), (0, 1), value=n_features)
        firsts = torch.searchsorted(features, every)
        has_one = take(features, firsts) == every
        gains, steps = (
            take(pad(take(part, order), (0, 1)), firsts).where(has_one, 0)
            for part in (-risks.float(), steps)
        )
        return gains, steps

    def _top_ranks(self, order: Tensor) -> Tensor:
        """The rank in its list [bundles] of each one's highest line, given order [lists, width]."""
        places = torch.arange(order.shape[1], device=order.device).expand_as(order)
        ranks = take(torch.empty_like(order).scatter_(1, order, places).view(-1), self._entry_rows)
        tops = torch.full_like(self._pairs, order.shape[1])
        tops.scatter_reduce_(0, self._entry_bundles, ranks, "amin")
        # The flat bundle has the first rank that no entry takes. n entries leave one of n + 1 free.
        starts = self._seats[:-1]
        seats = take(starts, self._entry_pairs) + ranks
        seats.masked_fill_(ranks > take(self._sizes, self._entry_pairs), self._n_seats)
        is_free = torch.ones(self._n_seats + 1, dtype=torch.bool, device=order.device)
        free_before = lengths_to_offsets(is_free.index_fill_(0, seats, False))
        firsts = torch.searchsorted(free_before, take(free_before, starts), right=True) - 1
        return tops.scatter_(0, self._flat, firsts - starts)
