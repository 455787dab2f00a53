"""Compressed sparse row matrices, and their products."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from lmadapt_torch.tensors.kernels import with_kernel
from lmadapt_torch.tensors.memory import work_size
from lmadapt_torch.tensors.ragged import (
    batches,
    expand_ranges,
    lengths_to_offsets,
    segment_ids,
    segment_sum,
    slices,
    take,
    where_true,
)
from lmadapt_torch.tensors.sorting import (
    nth_largest,
    rank_within,
    run_offsets,
    sort_keys,
    sorted_unique,
)
from lmadapt_torch.tensors.tree import TensorTree

warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
warnings.filterwarnings("ignore", "Sparse invariant checks are implicitly disabled")

_BATCH_PRODUCTS = 1 << 19
_BYTES_PER_PRODUCT = 96
_BYTES_PER_CELL = 40
_BYTES_PER_CUT_CELL = 16  # of a block of which only the largest cells are kept
_DENSE_CELLS = 1 << 21
_GROUP = 16
_LONGEST_RUN = 256  # entries
_HAS_MKL: bool = torch.backends.mkl.is_available()


@dataclass(frozen=True)
class CSR(TensorTree):
    """Compressed sparse rows. Columns are sorted within a row."""

    offsets: Tensor  # [rows + 1] int64
    columns: Tensor  # [entries] int32
    values: Tensor  # [entries] float32
    width: int

    @staticmethod
    def from_coo(
        rows: Tensor, columns: Tensor, shape: tuple[int, int], weights: Tensor | None = None
    ) -> "CSR":
        """Builds it from (row, column) pairs.

        Duplicates are counted, or their weights [pairs] summed.
        """
        bits = shape[1].bit_length()
        keys, order = sort_keys(rows.long() << bits | columns)
        runs = run_offsets(keys)
        keys = take(keys, runs[:-1])
        if weights is None:
            values = runs.diff().float()
        else:
            values = segment_sum(segment_ids(runs), take(weights, order), len(keys))
        offsets = lengths_to_offsets(torch.bincount(keys >> bits, minlength=shape[0]))
        return CSR(offsets, (keys & ((1 << bits) - 1)).int(), values, shape[1])

    @staticmethod
    def from_torch(matrix: Tensor) -> "CSR":
        """Converts a torch matrix in any layout."""
        if matrix.layout == torch.strided:
            return CSR.from_dense(matrix)
        matrix = matrix if matrix.layout == torch.sparse_csr else matrix.to_sparse_csr()
        offsets = matrix.crow_indices().long()
        columns = matrix.col_indices().int()
        return CSR(offsets, columns, matrix.values().float(), matrix.shape[1])

    @staticmethod
    def from_dense(matrix: Tensor) -> "CSR":
        cells = where_true(matrix.reshape(-1).bool())
        width = matrix.shape[1]
        starts = torch.arange(len(matrix) + 1, device=matrix.device) * width
        values = take(matrix.reshape(-1), cells).float()
        return CSR(torch.searchsorted(cells, starts), (cells % width).int(), values, width)

    @staticmethod
    def one_hot(columns: Tensor, width: int) -> "CSR":
        """A 1 in each row, at columns [rows]; or nothing, for -1."""
        kept = take(columns, where_true(columns >= 0)).int()
        return CSR(lengths_to_offsets(columns >= 0), kept, torch.ones_like(kept).float(), width)

    @staticmethod
    def stack(parts: Sequence["CSR"]) -> "CSR":
        """Concatenate by rows."""
        offsets = lengths_to_offsets(torch.cat([part.offsets.diff() for part in parts]))
        columns = torch.cat([part.columns for part in parts])
        return CSR(offsets, columns, torch.cat([part.values for part in parts]), parts[0].width)

    @staticmethod
    def hstack(parts: Sequence["CSR"]) -> "CSR":
        starts = [0, *accumulate(part.width for part in parts)]
        columns = torch.cat(
            [part.columns + start for part, start in zip(parts, starts, strict=False)]
        )
        rows = torch.cat([p.rows for p in parts])
        values = torch.cat([p.values for p in parts])
        return CSR.from_coo(rows, columns, (len(parts[0]), starts[-1]), values)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def rows(self) -> Tensor:
        """The row of each entry, [entries]."""
        return segment_ids(self.offsets)

    def to_torch(self) -> Tensor:
        offsets = self.offsets.to(self.columns.dtype)
        shape = (len(self), self.width)
        return torch.sparse_csr_tensor(
            offsets, self.columns, self.values, shape, device=offsets.device, check_invariants=False
        )

    def to_dense(self) -> Tensor:
        cells = self.values.new_zeros(len(self) * self.width)
        cells.scatter_(0, self.rows * self.width + self.columns, self.values)
        return cells.view(len(self), self.width)

    def with_values(self, values: Tensor) -> "CSR":
        return replace(self, values=values)

    def row_sums(self) -> Tensor:
        return segment_sum(self.rows, self.values, len(self))

    def column_sums(self) -> Tensor:
        return segment_sum(self.columns, self.values, self.width)

    def column_nnz(self) -> Tensor:
        """The entries in each column, [width]: of counts by document, the document frequency."""
        return torch.bincount(self.columns, minlength=self.width)

    def select(self, rows: Tensor) -> "CSR":
        starts = take(self.offsets, rows)
        lengths = take(self.offsets, rows + 1) - starts
        entries, _ = expand_ranges(starts, lengths)
        columns = take(self.columns, entries)
        values = take(self.values, entries)
        return CSR(lengths_to_offsets(lengths), columns, values, self.width)

    def between(self, first: int, last: int) -> "CSR":
        """The rows from `first` up to, and without, `last`."""
        offsets = self.offsets[first : last + 1]
        part = slice(int(offsets[0]), int(offsets[-1]))
        return CSR(offsets - offsets[0], self.columns[part], self.values[part], self.width)

    def keep(self, mask: Tensor) -> "CSR":
        """Keeps only the entries where mask [entries] holds."""
        kept = where_true(mask)
        offsets = torch.searchsorted(kept, self.offsets)
        return CSR(offsets, take(self.columns, kept), take(self.values, kept), self.width)

    def keep_columns(self, columns: Tensor) -> "CSR":
        """Keeps only these sorted columns, renumbered from 0."""
        numbers = torch.full((self.width,), -1, dtype=torch.int32, device=columns.device)
        numbers[columns] = torch.arange(len(columns), dtype=torch.int32, device=columns.device)
        renumbered = take(numbers, self.columns)
        return replace(self, columns=renumbered, width=len(columns)).keep(renumbered >= 0)

    def transpose(self) -> tuple["CSR", Tensor]:
        """The transpose, and the entry here that each of its entries came from."""
        _, order = sort_keys(self.columns)
        columns = take(self.rows, order).int()
        values = take(self.values, order)
        return CSR(lengths_to_offsets(self.column_nnz()), columns, values, len(self)), order

    def transposed(self) -> "CSR":
        return self.transpose()[0]

    def spmm(self, dense: Tensor) -> Tensor:
        """self @ dense, [rows, size], for dense [width, size]."""
        if dense.is_cpu:
            return self._sums_between(self.offsets, dense)
        offsets, rows = self._runs
        sums = self._sums_between(offsets, dense)
        return dense.new_zeros((len(self), dense.shape[1])).index_add_(0, rows, sums)

    @cached_property
    def _runs(self) -> tuple[Tensor, Tensor]:
        """A GPU gives each row to one thread, so long rows are cut: the offsets, and their rows."""
        cuts = torch.arange(0, len(self.values), _LONGEST_RUN, device=self.values.device)
        offsets = torch.cat([self.offsets, cuts]).sort().values
        return offsets, torch.searchsorted(self.offsets[1:-1], offsets[:-1], right=True)

    def _sums_between(self, offsets: Tensor, dense: Tensor) -> Tensor:
        """`spmm`, were the rows cut at these offsets."""
        return embedding_bag(
            self.columns,
            dense.contiguous(),
            offsets.to(self.columns.dtype),
            mode="sum",
            per_sample_weights=self.values,
            include_last_offset=True,
        )

    def spmv(self, vector: Tensor) -> Tensor:
        """self @ vector, [rows], for vector [width]."""
        terms = take(vector, self.columns).mul_(self.values)
        return segment_sum(segment_ids(self.offsets), terms, len(self))

    def spgemm(self, other: "CSR", largest: int | None = None) -> "CSR":
        """self @ other, in batches of rows that are sized by their work.

        With `largest`, a row is sure to hold only that many of its largest positive entries.
        """
        work = self.products_before(other)
        n_products = int(work[-1])
        if 0 < len(self) * other.width <= _cells_per_product(work.device) * n_products:
            parts = list(self._dense_products(other, largest))
        elif n_products <= (size := work_size(work.device, _BATCH_PRODUCTS, _BYTES_PER_PRODUCT)):
            return self._summed_products(other)
        else:
            parts = [self.between(*span)._summed_products(other) for span in batches(work, size)]
        return parts[0] if len(parts) == 1 else CSR.stack(parts)

    def products_before(self, other: "CSR") -> Tensor:
        """Offsets [rows + 1]: how many terms self @ other has before each row."""
        lengths = take(other.offsets[1:], self.columns) - take(other.offsets, self.columns)
        return take(lengths_to_offsets(lengths), self.offsets)

    def _dense_products(self, other: "CSR", largest: int | None) -> Iterator["CSR"]:
        """Multiplies into a dense block, a few rows at a time, so that no term is sorted."""
        n_groups = math.ceil(other.width / _GROUP)
        right = replace(other, width=n_groups * _GROUP)
        is_cut = largest is not None and 2 * largest <= n_groups
        cell_bytes = _BYTES_PER_CUT_CELL if is_cut else _BYTES_PER_CELL
        n_cells = work_size(self.values.device, _DENSE_CELLS, cell_bytes)
        size = min(len(self), max(1, n_cells // right.width))
        cells = self.values.new_zeros((size, right.width))
        for part in slices(len(self), size):
            block = cells[: part.stop - part.start]
            _product_into(block, self.between(part.start, part.stop), right)
            found = _largest_cells(block, largest or 0) if is_cut else CSR.from_dense(block)
            yield replace(found, width=other.width)

    def _summed_products(self, other: "CSR") -> "CSR":
        terms = other.select(self.columns)
        products = terms.values * take(self.values, terms.rows)
        shape = (len(self), other.width)
        return CSR.from_coo(take(self.rows, terms.rows), terms.columns, shape, products)

    def row_maxima(self) -> Tensor:
        """The largest value of each row; 0 for an empty one."""
        if not len(self.values):
            return self.values.new_zeros(len(self))
        maxima = torch.segment_reduce(self.values, "max", offsets=self.offsets, unsafe=True)
        return maxima.nan_to_num_(neginf=0)

    def keep_largest(self, count: int) -> "CSR":
        """Keeps only the `count` largest entries of each row."""
        order, ranks = rank_within(self.rows, self.values, descending=True)
        return self.keep(torch.empty_like(ranks).scatter_(0, order, ranks) < count)

    def sddmm(self, left: Tensor, right: Tensor) -> Tensor:
        """Sampled dense product: left [rows, size] @ right [width, size].T, at the entries."""
        if not len(self.values):
            return self.values
        product: Tensor = torch.sparse.sampled_addmm(self.to_torch(), left, right.T, beta=0.0)
        return product.values()


def _cells_per_product(device: torch.device) -> int:
    """Up to so many cells for each term, a dense result is quicker than sorting the terms."""
    if device.type != "cpu":
        return 64
    return 12 if _HAS_MKL else 0


@with_kernel
def _product_into(block: Tensor, left: CSR, right: CSR) -> None:
    """Overwrites block [rows, width] with left @ right."""
    # MKL's product with a sparse result is slower, and torch leaks that result's memory.
    if block.is_cpu and _HAS_MKL:
        block.addmm_(left.to_torch(), right.to_torch(), beta=0)
        return
    block.zero_()
    size = work_size(block.device, _BATCH_PRODUCTS, _BYTES_PER_PRODUCT)
    for first, last in batches(left.products_before(right), size):
        part = left.between(first, last)
        terms = right.select(part.columns)
        cells = take(part.rows * right.width, terms.rows).add_(terms.columns)
        products = take(part.values, terms.rows).mul_(terms.values)
        block[first:last].view(-1).scatter_add_(0, cells, products)


def _largest_cells(block: Tensor, count: int) -> CSR:
    """The `count` largest positive cells in each row of a block, and a few more.

    Columns fall in groups. The count-th largest of the groups' maxima bounds what is wanted, so
    only the groups that reach it are looked into.
    """
    n_rows, width = block.shape
    n_groups = width // _GROUP
    maxima = block.view(n_rows, _GROUP, n_groups).amax(1)
    bounds = nth_largest(maxima, count).clamp_(min=torch.finfo(block.dtype).tiny)
    groups = where_true((maxima >= bounds[:, None]).view(-1))
    rows = groups // n_groups
    members = torch.arange(0, width, n_groups, device=block.device)
    cells = (groups.add_(rows, alpha=width - n_groups)[:, None] + members).view(-1)
    flat = block.view(-1)
    is_kept = take(flat, cells).view(-1, _GROUP) >= take(bounds, rows)[:, None]
    cells = sorted_unique(take(cells, where_true(is_kept.view(-1))))
    offsets = torch.searchsorted(cells, torch.arange(n_rows + 1, device=block.device) * width)
    return CSR(offsets, (cells % width).int(), take(flat, cells), width)
