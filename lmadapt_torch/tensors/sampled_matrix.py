"""Single cells of a product of two sparse matrices, without forming the product."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.tensors.column_weights import ColumnWeights
from lmadapt_torch.tensors.csr import CSR
from lmadapt_torch.tensors.kernels import with_kernel
from lmadapt_torch.tensors.memory import work_size
from lmadapt_torch.tensors.packed_csr import PackedCSR
from lmadapt_torch.tensors.ragged import (
    FEW_QUERIES,
    expand_ranges,
    lengths_to_offsets,
    slices,
    slices_by_work,
    take,
    take_or_zero,
    where_true,
)
from lmadapt_torch.tensors.row_bitmaps import LongRows, RowBitmaps
from lmadapt_torch.tensors.sorting import unique_inverse
from lmadapt_torch.tensors.tree import TensorTree

CACHE_BYTES = 1 << 27
_DENSE_CELLS_PER_ENTRY = 12  # bounds the dense copy by the size of the sparse matrix
_BITMAP_BYTES_PER_ENTRY = 4
_LONGEST_SCAN = 7  # a row this short is as quick to scan as to search
_LONGEST_SCAN_FOR_CHOSEN = 31
_MANY_QUERIES = 1 << 13  # of one state; so many are quicker to read off the whole product
_ENTRIES_PER_QUERY = 16  # unless the matrix has more entries than this for each
_BATCH = 1 << 19
_BYTES_PER_ENTRY = 64
_BYTES_TO_TRANSPOSE = 16
_FEW = 1 << 14  # entries, for which the free memory is not worth asking


class _DenseRows(NamedTuple):
    long: LongRows
    dense: Tensor  # [1 + long rows, width], with a row of zeros first


@dataclass(frozen=True)
class SampledMatrix(TensorTree):
    """A sparse matrix whose longest rows are cached densely, on the device that asks for them."""

    sparse: PackedCSR
    cache_bytes: int = CACHE_BYTES  # not stored

    def dot(
        self, rows: Tensor, states: Tensor, weights: ColumnWeights, sweep: bool = False
    ) -> Tensor:
        """Each of rows [queries] times its state's weights. Row -1 is zero; states are sorted.

        `sweep` says that these weights will be applied to much of the matrix, over several calls,
        so that the whole matrix-vector product is worth caching.
        """
        matrix = self.sparse
        worth_it = sweep or len(rows) * _ENTRIES_PER_QUERY >= len(matrix.values)
        worth_it &= len(rows) >= _MANY_QUERIES and 4 * len(matrix.offsets) <= self.cache_bytes
        if len(weights.weights) == 1 and (worth_it or weights.has_product(matrix)):
            return take_or_zero(weights.whole_product(matrix)[0], matrix.stored_rows(rows))
        return self._row_dots(rows, states, weights)

    @with_kernel
    def _row_dots(self, rows: Tensor, states: Tensor, weights: ColumnWeights) -> Tensor:
        """Short rows are scanned, and long ones are read from the cache."""
        matrix = self.sparse
        cache = self._dense_cache(rows.device, floats=weights.columns is None)
        starts, lengths = matrix.spans(rows)
        if (
            len(rows) <= FEW_QUERIES
            and 0 < len(rows) * cache.long.longest_scan <= _FEW
            and weights.is_small
            and len(matrix.values)
        ):
            return self._padded_dot(starts, lengths, states, weights, cache)
        long = where_true(lengths > cache.long.longest_scan)
        sums = self._scan(starts, lengths.index_fill_(0, long, 0), states, weights)
        if not len(long):
            return sums
        places = cache.long.at(take(starts, long))
        states = take(states, long)
        if weights.columns is None:
            return sums.scatter_(
                0, long, _paired_dots(weights.weights, states, cache.dense, places)
            )
        return sums.scatter_(0, long, _chosen_dots(weights, states, cache.dense, places))

    def products(self, left: CSR, chosen: ColumnWeights) -> Tensor:
        """left [states, rows] @ this matrix, at each state's chosen columns; [states, chosen].

        A spare place, whose weight is 0, gets no meaningful value.
        """
        columns = chosen.columns
        cache = self._dense_cache(left.values.device, floats=True)
        assert columns is not None
        n_states, size = columns.shape
        width = self.sparse.width
        starts, lengths = self.sparse.spans(left.columns)
        long = where_true(lengths > cache.long.longest_scan)
        sums = left.values.new_zeros((n_states, size))
        for part in slices(len(long), max(1, work_size(long.device, _BATCH, 24) // size)):
            states = take(left.rows, long[part])
            places = cache.long.at(take(starts, long[part]))
            cells = columns.index_select(0, states).add_(places.long()[:, None] * width)
            values = take(cache.dense.view(-1), cells.view(-1)).view_as(cells)
            sums.index_add_(0, states, values.mul_(take(left.values, long[part])[:, None]))
        for part in self._batches(lengths.index_fill_(0, long, 0)):
            entries, queries = expand_ranges(starts[part], lengths[part])
            states = take(left.rows[part], queries)
            ranks = take(chosen.ranks, (states * width).add_(take(self.sparse.columns, entries)))
            hits = where_true(ranks.bool())
            terms = take(left.values[part], take(queries, hits))
            terms *= take(self.sparse.values, take(entries, hits))
            cells = take(states, hits).mul_(size).add_(take(ranks, hits)).sub_(1)
            sums.view(-1).scatter_add_(0, cells, terms)
        return sums

    def row_sums(self, rows: Tensor) -> Tensor:
        """The sums of rows [queries]. Row -1 is zero."""
        distinct, ranks = unique_inverse(rows)
        parts = self._batches(self.sparse.spans(distinct)[1])
        return take(torch.cat([self.sparse.select(distinct[p]).row_sums() for p in parts]), ranks)

    def add_product(
        self, sums: Tensor, scales: Tensor, states: Tensor, weights: ColumnWeights
    ) -> None:
        """Adds the matrix times each query's state's weights, times scales [queries].

        The sums are [queries, rows or more].
        """
        matrix = self.sparse
        device = sums.device
        if (
            weights.columns is not None
            and _BYTES_TO_TRANSPOSE * (len(matrix) + len(matrix.values)) <= self.cache_bytes
        ):
            chosen = weights.select(states)
            assert chosen.columns is not None
            terms = self._transposed(device).select(chosen.columns.view(-1))
            values = take((chosen.weights * scales.unsqueeze(1)).view(-1), terms.rows).mul_(
                terms.values
            )
            cells = torch.add(
                terms.columns, terms.rows // chosen.columns.shape[1], alpha=sums.shape[1]
            )
            sums.view(-1).scatter_add_(0, cells, values)
            return
        if len(weights.weights) > 1:
            used, states = unique_inverse(states)
            weights = weights.select(used)
        stored = matrix.stored_rows(torch.arange(len(matrix), device=device))
        products = take_or_zero(weights.whole_product(matrix), stored)
        by_query = products if len(products) == 1 else products.index_select(0, states)
        sums[:, : len(matrix)].addcmul_(scales.unsqueeze(1), by_query)

    def _transposed(self, device: torch.device) -> CSR:
        if device not in self._transposes:
            with _CACHING, torch.inference_mode(False):
                self._transposes[device] = self.sparse.unpacked(device).transposed()
        return self._transposes[device]

    @cached_property
    def _transposes(self) -> dict[torch.device, CSR]:
        return {}

    def dense_rows(self, rows: Tensor) -> Tensor:
        """The values [queries, width], for rows [queries]. Row -1 is zero."""
        cache = self._dense_cache(rows.device, floats=True)
        matrix = self.sparse
        starts, lengths = matrix.spans(rows)
        is_long = lengths > cache.long.longest_scan
        dense = cache.dense.index_select(0, cache.long.at(starts).mul_(is_long))
        entries, queries = expand_ranges(starts, lengths.masked_fill_(is_long, 0))
        cells = queries.mul_(matrix.width).add_(take(matrix.columns, entries))
        dense.view(-1).scatter_(0, cells, take(matrix.values, entries).float())
        return dense

    def rows_at(self, rows: Tensor, states: Tensor, chosen: ColumnWeights) -> Tensor:
        """[queries, chosen]: each of rows [queries], at its state's columns. Row -1 is zero.

        A spare place, whose weight is 0, gets no meaningful value.
        """
        bitmaps = self._bitmaps(rows.device)
        matrix = self.sparse
        starts, lengths = matrix.spans(rows)
        size = chosen.weights.shape[1]
        found = chosen.weights.new_zeros((len(rows), size))
        long = where_true(lengths > bitmaps.long.longest_scan)
        for part in slices(len(long), max(1, work_size(rows.device, _BATCH // 4, 48) // size)):
            columns = chosen.narrow_columns.index_select(0, take(states, long[part]))
            entries, is_there = bitmaps.find(take(starts, long[part]), columns)
            values = take(matrix.values, entries.view(-1)).view_as(entries)
            found.index_copy_(0, long[part], values.float().mul_(is_there))
        for part in self._batches(lengths.index_fill_(0, long, 0)):
            entries, queries = expand_ranges(starts[part], lengths[part])
            cells = take(states[part] * matrix.width, queries).add_(take(matrix.columns, entries))
            ranks = take(chosen.ranks, cells)
            hits = where_true(ranks.bool())
            cells = take(queries, hits).mul_(size).add_(take(ranks, hits)).sub_(1)
            values = take(matrix.values, take(entries, hits)).float()
            found[part].view(-1).scatter_(0, cells, values)
        return found

    def _padded_dot(
        self,
        starts: Tensor,
        lengths: Tensor,
        states: Tensor,
        weights: ColumnWeights,
        cache: _DenseRows,
    ) -> Tensor:
        """`dot` with no wait for the device: every row is both scanned and read from the cache."""
        is_long = lengths > cache.long.longest_scan
        steps = torch.arange(cache.long.longest_scan, device=starts.device)
        inside = steps < lengths.masked_fill_(is_long, 0).unsqueeze(1)
        entries = (starts.unsqueeze(1) + steps).mul_(inside).view(-1)
        columns = take(self.sparse.columns, entries).view_as(inside)
        terms = take(
            weights.dense.view(-1),
            torch.add(columns, states.unsqueeze(1), alpha=weights.width).view(-1),
        ).view_as(inside)
        sums = terms.mul_(take(self.sparse.values, entries).view_as(inside)).mul_(inside).sum(1)
        places = cache.long.at(starts).mul_(is_long)
        if weights.columns is None:
            rows = cache.dense.index_select(0, places)
            return sums.add_(rows.mul_(weights.weights.index_select(0, states)).sum(1))
        return sums.add_(_chosen_dots(weights, states, cache.dense, places))

    def _scan(
        self, starts: Tensor, lengths: Tensor, states: Tensor, weights: ColumnWeights
    ) -> Tensor:
        def dots(part: slice) -> Tensor:
            entries, queries = expand_ranges(starts[part], lengths[part])
            cells = take(states[part] * weights.width, queries)
            cells += take(self.sparse.columns, entries)
            if weights.columns is not None:
                ranks = take(weights.ranks, cells)
                hits = where_true(ranks.bool())
                entries = take(entries, hits)
                queries = take(queries, hits)
                cells = take(states[part] * weights.columns.shape[1] - 1, queries)
                cells += take(ranks, hits)
            terms = take(weights.weights.reshape(-1), cells).mul_(take(self.sparse.values, entries))
            return terms.new_zeros(part.stop - part.start).scatter_add_(0, queries, terms)

        sums = list(map(dots, self._batches(lengths)))
        return sums[0] if len(sums) == 1 else torch.cat(sums)

    def _batches(self, lengths: Tensor) -> list[slice]:
        whole = [slice(0, len(lengths))]
        if len(lengths) * self.sparse.width <= _FEW:
            return whole
        size = work_size(lengths.device, _BATCH, _BYTES_PER_ENTRY)
        return whole if int(lengths.sum()) <= size else slices_by_work(lengths, size)

    @cached_property
    def _caches(self) -> dict[tuple[torch.device, bool], _DenseRows]:
        return {}

    def _dense_cache(self, device: torch.device, *, floats: bool) -> _DenseRows:
        """The cached rows: floats for products with whole rows, or else of the narrow type."""
        if (key := (device, floats)) not in self._caches:
            with _CACHING, torch.inference_mode(False):
                if key not in self._caches:
                    self._caches[key] = _cache(self.sparse.stored, self.cache_bytes, *key)
        return self._caches[key]

    @cached_property
    def _bitmap_caches(self) -> dict[torch.device, RowBitmaps]:
        return {}

    def _bitmaps(self, device: torch.device) -> RowBitmaps:
        if device not in self._bitmap_caches:
            with _CACHING, torch.inference_mode(False):
                if device not in self._bitmap_caches:
                    size = min(self.cache_bytes, _BITMAP_BYTES_PER_ENTRY * len(self.sparse.values))
                    bitmaps = RowBitmaps.of(
                        self.sparse.stored, size, _LONGEST_SCAN_FOR_CHOSEN, device
                    )
                    self._bitmap_caches[device] = bitmaps
        return self._bitmap_caches[device]


_CACHING = threading.Lock()  # or every thread would build its own copy


def _cache(matrix: PackedCSR, cache_bytes: int, device: torch.device, floats: bool) -> _DenseRows:
    kind = torch.float32 if floats else _narrow_type(matrix.values)
    width = max(1, matrix.width)
    room = min(_DENSE_CELLS_PER_ENTRY * len(matrix.values), cache_bytes // kind.itemsize) // width
    long = LongRows.of(matrix, room, _LONGEST_SCAN if floats else _LONGEST_SCAN_FOR_CHOSEN, device)
    dense = torch.zeros((1 + len(long.rows), matrix.width), dtype=kind, device=device)
    size = max(1, work_size(device, _BATCH, _BYTES_PER_ENTRY) // width)
    for part in slices(len(long.rows), size):
        dense[1:][part] = matrix.select(long.rows[part]).to_dense()
    return _DenseRows(long, dense)


def _narrow_type(values: Tensor) -> torch.dtype:
    """Format 1 stored whole counts as floats."""
    if values.is_floating_point():
        for kind in (torch.uint8, torch.int16):
            if all(bool((part.to(kind) == part).all()) for part in values.split(_BATCH)):
                return kind
    return values.dtype


def _chosen_dots(weights: ColumnWeights, states: Tensor, dense: Tensor, rows: Tensor) -> Tensor:
    """Each state's few weights times the same columns of its row, [pairs]."""
    columns = weights.narrow_columns

    def dots(states: Tensor, rows: Tensor) -> Tensor:
        cells = columns.index_select(0, states).add_(rows.unsqueeze(1), alpha=weights.width)
        values = take(dense.view(-1), cells.view(-1)).view_as(cells)
        return weights.weights.index_select(0, states).mul_(values).sum(1)

    return _by_pairs(dots, states, rows, columns.shape[1])


def _paired_dots(left: Tensor, left_rows: Tensor, right: Tensor, right_rows: Tensor) -> Tensor:
    """The dot product of each pair of rows, [pairs]. The left rows are sorted."""
    # The CPU's kernel allows columns that repeat or are out of order, but no more than its cells.
    if left.is_cpu and len(right_rows) <= len(left) * len(right):
        offsets = lengths_to_offsets(torch.bincount(left_rows, minlength=len(left)))
        pattern = CSR(offsets, right_rows, left.new_zeros(len(left_rows)), len(right))
        return pattern.sddmm(left, right)

    def dots(left_rows: Tensor, right_rows: Tensor) -> Tensor:
        return left.index_select(0, left_rows).mul_(right.index_select(0, right_rows)).sum(1)

    return _by_pairs(dots, left_rows, right_rows, left.shape[1])


def _by_pairs(
    dots: Callable[[Tensor, Tensor], Tensor], left: Tensor, right: Tensor, cells_each: int
) -> Tensor:
    if len(left) * cells_each <= _FEW:
        return dots(left, right)
    size = max(1, work_size(left.device, _BATCH // 4, 24) // cells_each)
    return torch.cat(list(map(dots, left.split(size), right.split(size))))
