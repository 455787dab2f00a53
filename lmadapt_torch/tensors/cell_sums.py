"""Reading many cells of a sparse matrix, through a dense block of a few of its rows."""

from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.tensors.device import to_host
from lmadapt_torch.tensors.memory import work_size
from lmadapt_torch.tensors.ragged import take

_BLOCK_CELLS = 1 << 20
_BYTES_PER_CELL = 16


class Cells(NamedTuple):
    """Places in a matrix: each item has one row, and several columns."""

    rows: Tensor  # [items] int64, sorted
    columns: Tensor  # [columns of an item, items]


def cell_sums(given: Cells, values: Tensor, wanted: Cells, shape: tuple[int, int]) -> Tensor:
    """At each wanted cell, the sum of the values that are given there, or 0.

    The values have the shape of the given columns, and the result that of the wanted ones. Only the
    cells that were written are cleared, so the time does not grow with the width.
    """
    n_rows, width = shape
    height = max(1, min(n_rows, work_size(values.device, _BLOCK_CELLS, _BYTES_PER_CELL) // width))
    firsts = torch.arange(0, max(n_rows, 1) + height, height, device=values.device)
    block = values.new_zeros(height * width)

    def by_block(rows: Tensor, items: Tensor) -> tuple[Tensor, ...]:
        return torch.split(items, to_host(torch.searchsorted(rows, firsts).diff()).tolist(), 1)

    def places(cells: Cells) -> tuple[Tensor, ...]:
        return by_block(cells.rows, cells.rows % height * width + cells.columns)

    sums = []
    for written, terms, read in zip(
        places(given), by_block(given.rows, values), places(wanted), strict=True
    ):
        flat = written.reshape(-1)
        block.scatter_add_(0, flat, terms.reshape(-1))
        sums.append(take(block, read.reshape(-1)).view(read.shape))
        block.scatter_(0, flat, 0)
    return torch.cat(sums, 1)
