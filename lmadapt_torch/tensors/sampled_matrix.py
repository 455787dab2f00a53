"""Single cells of a product of two sparse matrices, without forming the product."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.tensors.csr import CSR
from lmadapt_torch.tensors.device import batch_size
from lmadapt_torch.tensors.ragged import (
    expand_ranges,
    lengths_to_offsets,
    segment_sum,
    slices,
    take,
    take_or_zero,
    where_true,
)
from lmadapt_torch.tensors.sorting import rank_within
from lmadapt_torch.tensors.tree import TensorTree

_DENSE_CELLS_PER_ENTRY = 12  # bounds the dense copy by the size of the sparse matrix
_SHORTEST_DENSE_ROW = 4
_MANY_QUERIES = 1 << 13  # of one state; so many are quicker to read off the whole product
_ENTRIES_PER_QUERY = 16  # unless the matrix has more entries than this for each


@dataclass(frozen=True)
class ColumnWeights:
    """For each state, weights on all columns of a matrix, or on a few chosen ones.

    A column is chosen once. A spare place has the weight 0.
    """

    weights: Tensor  # [states, chosen]
    columns: Tensor | None  # [states, chosen] int64; None stands for every column, in order
    width: int

    @staticmethod
    def largest(weights: CSR, count: int | None) -> "ColumnWeights":
        """The `count` largest of weights [states, width] in each row, or all of them."""
        if count is None or count >= weights.width:
            return ColumnWeights(weights.to_dense(), None, weights.width)
        order, ranks = rank_within(weights.rows, weights.values, descending=True)
        kept = where_true(ranks < count)
        cells, order = take(weights.rows * count + ranks, kept), take(order, kept)
        values = segment_sum(cells, take(weights.values, order), len(weights) * count)
        columns = segment_sum(cells, take(weights.columns, order).long(), len(weights) * count)
        return ColumnWeights(values.view(-1, count), columns.view(-1, count), weights.width)

    @cached_property
    def ranks(self) -> Tensor:
        """For each state and column, 1 + its place among the chosen, or 0; [states * width]."""
        assert self.columns is not None
        states, chosen = self.columns.shape
        kind = torch.uint8 if chosen < 256 else torch.int32
        places = torch.arange(1, chosen + 1, dtype=kind, device=self.columns.device)
        ranks = places.new_zeros((states, self.width))
        return ranks.scatter_add_(1, self.columns, places * (self.weights != 0)).view(-1)

    def sparse(self) -> CSR:
        """[states, width]"""
        found = CSR.from_torch(self.weights)
        if self.columns is None:
            return found
        columns = self.columns[found.rows, found.columns]
        return CSR.from_coo(found.rows, columns, (len(found), self.width), found.values)

    def whole_product(self, matrix: CSR) -> Tensor:
        """Every row of matrix [rows, width] times the first state's weights; worked out once."""
        if id(matrix) not in self._products:
            vector = self.weights[0]
            if self.columns is not None:
                vector = segment_sum(self.columns[0], vector, self.width)
            self._products[id(matrix)] = (matrix, matrix.spmm(vector[:, None])[:, 0])
        return self._products[id(matrix)][1]

    def has_product(self, matrix: CSR) -> bool:
        return id(matrix) in self._products

    @cached_property
    def _products(self) -> dict[int, tuple[CSR, Tensor]]:
        return {}

    def dot(self, vector: Tensor) -> Tensor:
        """[states], for vector [width]."""
        if self.columns is None:
            return self.weights @ vector
        return (self.weights * vector[self.columns]).sum(1)


@dataclass(frozen=True)
class SampledMatrix(TensorTree):
    """A sparse matrix whose few long rows are also kept dense, so that no row is slow to read."""

    sparse: CSR

    def dot(
        self, rows: Tensor, states: Tensor, weights: ColumnWeights, sweep: bool = False
    ) -> Tensor:
        """Each of rows [queries] times its state's weights. Row -1 is zero; states are sorted.

        `sweep` says that these weights will be applied to much of the matrix, over several calls,
        so that the whole matrix-vector product is worth caching.
        """
        worth_it = sweep or len(rows) * _ENTRIES_PER_QUERY >= len(self.sparse.values)
        if len(weights.weights) == 1 and (
            (worth_it and len(rows) >= _MANY_QUERIES) or weights.has_product(self.sparse)
        ):
            return take_or_zero(weights.whole_product(self.sparse), rows)
        places, _ = self._long_rows
        place = take(places, rows + 1)
        sums = weights.weights.new_zeros(len(rows))
        long, short = where_true(place > 0), where_true(place < 0)
        sums.scatter_(0, long, self._dot_long(take(place, long), take(states, long), weights))
        return sums.scatter_(
            0, short, self._dot_short(take(rows, short), take(states, short), weights)
        )

    def dense_rows(self, rows: Tensor) -> Tensor:
        """[queries, width], for rows [queries]. Row -1 is zero."""
        place = take(self._long_rows[0], rows + 1)
        dense, short = self._long_floats.index_select(0, place.clamp(min=0)), where_true(place < 0)
        entries, queries = self._entries(take(rows, short))
        cells = take(short * self.sparse.width, queries).add_(take(self.sparse.columns, entries))
        dense.view(-1).scatter_(0, cells, take(self.sparse.values, entries))
        return dense

    @cached_property
    def _long_rows(self) -> tuple[Tensor, Tensor]:
        """For row -1 and each row, its place in the dense copy [1 + long, width], or -1 if it is
        short, or 0 if it is empty; and that copy, which begins with a row of zeros.
        """
        lengths, width = self.sparse.offsets.diff(), self.sparse.width
        room = _DENSE_CELLS_PER_ENTRY * len(self.sparse.values) // width
        longer = len(lengths) - torch.bincount(lengths, minlength=1).cumsum(0)
        long = where_true(lengths > max(_SHORTEST_DENSE_ROW - 1, int((longer > room).sum())))
        places = -lengths.clamp(max=1).int()
        places[long] = torch.arange(1, len(long) + 1, dtype=torch.int32, device=long.device)
        values = self.sparse.values
        small = bool((values.to(torch.int16) == values).all())
        dense = values.new_zeros((1 + len(long), width), dtype=torch.int16 if small else None)
        for part in slices(len(long), max(1, batch_size(values.device, 1 << 22) // width)):
            dense[1:][part] = self.sparse.select(long[part]).to_dense()
        return pad(places, (1, 0)), dense

    @cached_property
    def _long_floats(self) -> Tensor:
        return self._long_rows[1].float()

    def _entries(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        starts = take(self.sparse.offsets, rows)
        return expand_ranges(starts, take(self.sparse.offsets[1:], rows).sub_(starts))

    def _dot_long(self, places: Tensor, states: Tensor, weights: ColumnWeights) -> Tensor:
        if weights.columns is None:
            return _paired_dots(weights.weights, states, self._long_floats, places)
        cells = weights.columns.index_select(0, states).add_(places.long()[:, None] * weights.width)
        values = take(self._long_rows[1].view(-1), cells.view(-1)).view_as(cells)
        return weights.weights.index_select(0, states).mul_(values).sum(1)

    def _dot_short(self, rows: Tensor, states: Tensor, weights: ColumnWeights) -> Tensor:
        entries, queries = self._entries(rows)
        cells = take(states * weights.width, queries).add_(take(self.sparse.columns, entries))
        if weights.columns is not None:
            ranks = take(weights.ranks, cells)
            hits = where_true(ranks.bool())
            entries, queries = take(entries, hits), take(queries, hits)
            cells = take(states * weights.columns.shape[1] - 1, queries).add_(take(ranks, hits))
        terms = take(weights.weights.reshape(-1), cells).mul_(take(self.sparse.values, entries))
        return terms.new_zeros(len(rows)).scatter_add_(0, queries, terms)


def _paired_dots(left: Tensor, left_rows: Tensor, right: Tensor, right_rows: Tensor) -> Tensor:
    """The dot product of each pair of rows, [pairs]. The left rows are sorted."""
    if left.device.type == "cpu":  # whose kernel allows columns that repeat or are out of order
        offsets = lengths_to_offsets(torch.bincount(left_rows, minlength=len(left)))
        pattern = CSR(offsets, right_rows, left.new_zeros(len(left_rows)), len(right))
        if len(right_rows) <= len(left) * len(right):  # it allows no more entries than cells
            return pattern.sddmm(left, right)
    return left.index_select(0, left_rows).mul_(right.index_select(0, right_rows)).sum(1)
