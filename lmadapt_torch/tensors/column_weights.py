"""Weights on the columns of a matrix, such as on documents or on topics, for many states."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.tensors.csr import CSR
from lmadapt_torch.tensors.memory import work_size
from lmadapt_torch.tensors.packed_csr import PackedCSR
from lmadapt_torch.tensors.ragged import batches, segment_sum, take, where_true
from lmadapt_torch.tensors.sorting import rank_within

_SMALL = 1 << 20  # cells
_FEW = 1 << 12  # cells, for which a matrix product would only wake threads
_BATCH_PRODUCTS = 1 << 21
_BYTES_PER_PRODUCT = 128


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
        return ColumnWeights.by_rank(weights, count)

    @staticmethod
    def by_rank(weights: CSR, count: int) -> "ColumnWeights":
        """The `count` largest in each row, as chosen columns."""
        order, ranks = rank_within(weights.rows, weights.values, descending=True)
        kept = where_true(ranks < count)
        cells = take(weights.rows * count + ranks, kept)
        order = take(order, kept)
        values = segment_sum(cells, take(weights.values, order), len(weights) * count)
        columns = segment_sum(cells, take(weights.columns, order).long(), len(weights) * count)
        return ColumnWeights(values.view(-1, count), columns.view(-1, count), weights.width)

    @staticmethod
    def of_product(left: CSR, right: CSR, count: int) -> "ColumnWeights":
        """The `count` largest in each row of left @ right, of which only a batch is ever held."""
        work = left.products_before(right)
        spans = batches(work, work_size(work.device, _BATCH_PRODUCTS, _BYTES_PER_PRODUCT))
        products = (left.between(*span).spgemm(right, count) for span in spans or [(0, 0)])
        return ColumnWeights.by_rank(CSR.stack([p.keep_largest(count) for p in products]), count)

    @staticmethod
    def whole(weights: Tensor) -> "ColumnWeights":
        """Weights on every column, [states, width]."""
        return ColumnWeights(weights, None, weights.shape[1])

    def at(self, vector: Tensor) -> Tensor:
        """The values of vector [width] at each state's columns, [states, chosen]."""
        if self.columns is None:
            return vector.expand_as(self.weights)
        return take(vector, self.columns.reshape(-1)).view_as(self.weights)

    @cached_property
    def ranks(self) -> Tensor:
        """For each state and column, 1 + its place among the chosen, or 0; [states * width]."""
        assert self.columns is not None
        states, chosen = self.columns.shape
        kind = torch.uint8 if chosen < 256 else torch.int32
        places = torch.arange(1, chosen + 1, dtype=kind, device=self.columns.device)
        ranks = places.new_zeros((states, self.width))
        return ranks.scatter_add_(1, self.columns, places * (self.weights != 0)).view(-1)

    @cached_property
    def narrow_columns(self) -> Tensor:
        """`columns` as int32."""
        assert self.columns is not None
        return self.columns.int()

    def sparse(self) -> CSR:
        """The weights [states, width], as a sparse matrix."""
        found = CSR.from_torch(self.weights)
        if self.columns is None:
            return found
        columns = self.columns[found.rows, found.columns]
        return CSR.from_coo(found.rows, columns, (len(found), self.width), found.values)

    @property
    def is_small(self) -> bool:
        """Whether `dense` is cheap."""
        return self.columns is None or len(self.weights) * self.width <= _SMALL

    @cached_property
    def dense(self) -> Tensor:
        """The weights [states, width], as a dense matrix."""
        if self.columns is None:
            return self.weights.contiguous()
        cells = self.weights.new_zeros((len(self.weights), self.width))
        return cells.scatter_add_(1, self.columns, self.weights)

    def select(self, states: Tensor) -> "ColumnWeights":
        columns = None if self.columns is None else self.columns.index_select(0, states)
        return ColumnWeights(self.weights.index_select(0, states), columns, self.width)

    def whole_product(self, matrix: PackedCSR) -> Tensor:
        """Each state's weights times each stored row, [states, rows]. It is computed once."""
        if not self.has_product(matrix):
            right = self.dense.T.contiguous()
            stored = matrix.stored
            parts = stored.partitions(work_size(right.device, 1 << 20, 32))
            sums = [stored.between(part, right.device).spmm(right) for part in parts]
            self._products[id(matrix)] = (matrix, torch.cat(sums).T)
        return self._products[id(matrix)][1]

    def has_product(self, matrix: PackedCSR) -> bool:
        return self._products.get(id(matrix), (None,))[0] is matrix  # ids do not survive pickling

    @cached_property
    def _products(self) -> dict[int, tuple[PackedCSR, Tensor]]:
        return {}

    def dot(self, vector: Tensor) -> Tensor:
        """The products [states], for vector [width]."""
        if self.columns is None:
            return (
                self.weights @ vector
                if self.weights.numel() > _FEW
                else (self.weights * vector).sum(1)
            )
        return self.at(vector).mul_(self.weights).sum(1)
