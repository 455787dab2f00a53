"""Rows of a sparse matrix times their states' weights, read where they lie, with no cache."""

import triton
import triton.language as tl
from torch import Tensor

from lmadapt_torch.tensors.column_weights import ColumnWeights
from lmadapt_torch.tensors.sampled_matrix import SampledMatrix

_TILE = 512  # cells of [queries, columns] in a program
_MOST_CHOSEN = 128  # at a time
_ENTRIES = 16  # of a row, at a time


def row_dots(table: SampledMatrix, rows: Tensor, states: Tensor, weights: ColumnWeights) -> Tensor:
    matrix = table.sparse
    starts, lengths = matrix.spans(rows)
    sums = weights.weights.new_empty(len(rows))
    width = weights.weights.shape[1]
    shared = (matrix.columns, matrix.values, starts, lengths, states.long().contiguous(), sums)
    if weights.columns is None:
        kernel = _whole_dots
        tables = [weights.dense]
        n_columns = _ENTRIES
    else:
        kernel = _chosen_dots
        tables = [weights.weights.contiguous(), weights.narrow_columns.contiguous()]
        n_columns = min(_MOST_CHOSEN, triton.next_power_of_2(width))
    n_queries = _TILE // n_columns
    kernel[(triton.cdiv(len(rows), n_queries),)](
        *shared, *tables, len(rows), width, n_queries, n_columns, num_warps=2
    )
    return sums


@triton.jit(do_not_specialize=["n_queries", "width"])
def _whole_dots(
    columns: tl.tensor,
    values: tl.tensor,
    starts: tl.tensor,
    lengths: tl.tensor,
    states: tl.tensor,
    sums: tl.tensor,
    weights: tl.tensor,
    n_queries: tl.int64,
    width: tl.int64,
    QUERIES: tl.constexpr,
    ENTRIES: tl.constexpr,
) -> None:
    """Each entry of a row fetches its weight, from weights [states, width]."""
    queries = tl.program_id(0).to(tl.int64) * QUERIES + tl.arange(0, QUERIES)
    is_inside = queries < n_queries
    start = tl.load(starts + queries, mask=is_inside, other=0)[:, None]
    length = tl.load(lengths + queries, mask=is_inside, other=0).to(tl.int32)
    own_weights = weights + tl.load(states + queries, mask=is_inside, other=0)[:, None] * width
    terms = tl.zeros([QUERIES, ENTRIES], tl.float32)
    longest = tl.max(length)
    done = 0
    while done < longest:
        steps = done + tl.arange(0, ENTRIES)[None, :]
        is_entry = steps < length[:, None]
        column = tl.load(columns + start + steps, mask=is_entry, other=0).to(tl.int32)
        value = tl.load(values + start + steps, mask=is_entry, other=0).to(tl.float32)
        terms += value * tl.load(own_weights + column, mask=is_entry, other=0.0)
        done += ENTRIES
    tl.store(sums + queries, tl.sum(terms, 1), mask=is_inside)


@triton.jit(do_not_specialize=["n_queries", "n_chosen"])
def _chosen_dots(
    columns: tl.tensor,
    values: tl.tensor,
    starts: tl.tensor,
    lengths: tl.tensor,
    states: tl.tensor,
    sums: tl.tensor,
    weights: tl.tensor,
    chosen: tl.tensor,
    n_queries: tl.int64,
    n_chosen: tl.int64,
    QUERIES: tl.constexpr,
    CHOSEN: tl.constexpr,
) -> None:
    """Each column of chosen [states, n_chosen] is found in the row by bisection."""
    queries = tl.program_id(0).to(tl.int64) * QUERIES + tl.arange(0, QUERIES)
    is_inside = queries < n_queries
    start = tl.load(starts + queries, mask=is_inside, other=0)[:, None]
    length = tl.load(lengths + queries, mask=is_inside, other=0).to(tl.int32)[:, None]
    first_cell = tl.load(states + queries, mask=is_inside, other=0)[:, None] * n_chosen
    terms = tl.zeros([QUERIES, CHOSEN], tl.float32)
    longest = tl.max(length)
    done = 0
    while done < n_chosen:
        places = done + tl.arange(0, CHOSEN)[None, :]
        is_asked = (places < n_chosen) & (length > 0)
        wanted = tl.load(chosen + first_cell + places, mask=is_asked, other=0)
        low = tl.zeros([QUERIES, CHOSEN], tl.int32)
        size = length
        largest = longest
        while largest > 1:
            middle = low + (size >> 1)
            column = tl.load(columns + start + middle, mask=is_asked & (size > 1), other=0)
            low = tl.where(column.to(tl.int32) <= wanted, middle, low)
            size -= size >> 1
            largest -= largest >> 1
        column = tl.load(columns + start + low, mask=is_asked, other=0)
        is_hit = is_asked & (column.to(tl.int32) == wanted)
        value = tl.load(values + start + low, mask=is_hit, other=0).to(tl.float32)
        terms += value * tl.load(weights + first_cell + places, mask=is_hit, other=0.0)
        done += CHOSEN
    tl.store(sums + queries, tl.sum(terms, 1), mask=is_inside)
