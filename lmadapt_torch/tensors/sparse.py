"""Sparse matrices by rows, and their products with dense ones."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from lmadapt_torch.tensors.ragged import offsets_of, rows_of, spread, sum_by, take, where_true
from lmadapt_torch.tensors.sorting import run_offsets, sort_keys
from lmadapt_torch.tensors.tree import TensorTree

warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")


@dataclass(frozen=True)
class SparseRows(TensorTree):
    """Compressed sparse rows. Columns rise within a row."""

    offsets: Tensor  # [rows + 1] int64
    columns: Tensor  # [entries] int32
    values: Tensor  # [entries] float32
    width: int

    @staticmethod
    def tally(
        rows: Tensor, columns: Tensor, shape: tuple[int, int], weights: Tensor | None = None
    ) -> "SparseRows":
        """How often each (row, column) pair occurs, or the sum of its weights [pairs]."""
        bits = shape[1].bit_length()
        keys, order = sort_keys(rows.long() << bits | columns)
        runs = run_offsets(keys)
        keys = take(keys, runs[:-1])
        if weights is None:
            values = runs.diff().float()
        else:
            values = sum_by(rows_of(runs), take(weights, order), len(keys))
        offsets = offsets_of(torch.bincount(keys >> bits, minlength=shape[0]))
        return SparseRows(offsets, (keys & ((1 << bits) - 1)).int(), values, shape[1])

    @staticmethod
    def of(matrix: Tensor) -> "SparseRows":
        """From a torch matrix in any layout."""
        matrix = matrix if matrix.layout == torch.sparse_csr else matrix.to_sparse_csr()
        offsets, columns = matrix.crow_indices().long(), matrix.col_indices().int()
        return SparseRows(offsets, columns, matrix.values().float(), matrix.shape[1])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def rows(self) -> Tensor:
        """The row of each entry, [entries]."""
        return rows_of(self.offsets)

    def as_tensor(self) -> Tensor:
        offsets, shape = self.offsets.to(self.columns.dtype), (len(self), self.width)
        return torch.sparse_csr_tensor(
            offsets, self.columns, self.values, shape, device=offsets.device, check_invariants=False
        )

    def dense(self) -> Tensor:
        cells = self.values.new_zeros(len(self) * self.width)
        cells.scatter_(0, self.rows * self.width + self.columns, self.values)
        return cells.view(len(self), self.width)

    def with_values(self, values: Tensor) -> "SparseRows":
        return replace(self, values=values)

    def row_sums(self) -> Tensor:
        return sum_by(self.rows, self.values, len(self))

    def column_sums(self) -> Tensor:
        return sum_by(self.columns, self.values, self.width)

    def column_sizes(self) -> Tensor:
        """The entries in each column, [width]."""
        return torch.bincount(self.columns, minlength=self.width)

    def select(self, rows: Tensor) -> "SparseRows":
        starts = take(self.offsets, rows)
        lengths = take(self.offsets, rows + 1) - starts
        entries, _ = spread(starts, lengths)
        columns, values = take(self.columns, entries), take(self.values, entries)
        return SparseRows(offsets_of(lengths), columns, values, self.width)

    def between(self, first: int, last: int) -> "SparseRows":
        """The rows from `first` up to, and without, `last`."""
        offsets = self.offsets[first : last + 1]
        part = slice(int(offsets[0]), int(offsets[-1]))
        return SparseRows(offsets - offsets[0], self.columns[part], self.values[part], self.width)

    def keep(self, mask: Tensor) -> "SparseRows":
        """Only the entries where mask [entries] holds."""
        kept, offsets = where_true(mask), take(offsets_of(mask), self.offsets)
        return SparseRows(offsets, take(self.columns, kept), take(self.values, kept), self.width)

    def keep_columns(self, columns: Tensor) -> "SparseRows":
        """Only these columns, given in rising order, and numbered afresh."""
        numbers = torch.full((self.width,), -1, dtype=torch.int32, device=columns.device)
        numbers[columns] = torch.arange(len(columns), dtype=torch.int32, device=columns.device)
        renumbered = take(numbers, self.columns)
        return replace(self, columns=renumbered, width=len(columns)).keep(renumbered >= 0)

    def transpose(self) -> tuple["SparseRows", Tensor]:
        """The transpose, and the entry here that each of its entries came from."""
        _, order = sort_keys(self.columns)
        columns, values = take(self.rows, order).int(), take(self.values, order)
        return SparseRows(offsets_of(self.column_sizes()), columns, values, len(self)), order

    def times(self, dense: Tensor) -> Tensor:
        """self @ dense, [rows, size], for dense [width, size]."""
        return embedding_bag(
            self.columns,
            dense.contiguous(),
            self.offsets.to(self.columns.dtype),
            mode="sum",
            per_sample_weights=self.values,
            include_last_offset=True,
        )

    def sample(self, left: Tensor, right: Tensor) -> Tensor:
        """left @ right.T at this matrix's entries, for left [rows, size], right [width, size]."""
        if not len(self.values):
            return self.values
        product: Tensor = torch.sparse.sampled_addmm(self.as_tensor(), left, right.T, beta=0.0)
        return product.values()
