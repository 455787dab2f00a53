"""The product of two sparse matrices, added straight into a dense block."""

import triton
import triton.language as tl
from torch import Tensor

from lmadapt_torch.tensors.csr import CSR

_LEFT_ENTRIES = 8  # in a program
_RIGHT_ENTRIES = 32  # for each of those, at a time


def product_into(block: Tensor, left: CSR, right: CSR) -> None:
    block.zero_()
    _add_products[(triton.cdiv(len(left.values), _LEFT_ENTRIES),)](
        block,
        left.rows,
        left.columns.contiguous(),
        left.values.contiguous(),
        right.offsets.contiguous(),
        right.columns.contiguous(),
        right.values.contiguous(),
        len(left.values),
        block.shape[1],
        _LEFT_ENTRIES,
        _RIGHT_ENTRIES,
    )


@triton.jit(
    do_not_specialize=["n_entries", "width"],
    do_not_specialize_on_alignment=["left_columns", "left_values"],
)
def _add_products(
    block: tl.tensor,
    left_rows: tl.tensor,
    left_columns: tl.tensor,
    left_values: tl.tensor,
    offsets: tl.tensor,
    columns: tl.tensor,
    values: tl.tensor,
    n_entries: tl.int64,
    width: tl.int64,
    LEFT: tl.constexpr,
    RIGHT: tl.constexpr,
) -> None:
    """Programs run in the order of the rows, so the few rows in use stay in the GPU's cache."""
    entries = tl.program_id(0).to(tl.int64) * LEFT + tl.arange(0, LEFT)
    is_inside = entries < n_entries
    cells = block + tl.load(left_rows + entries, mask=is_inside, other=0)[:, None] * width
    factor = tl.load(left_values + entries, mask=is_inside, other=0.0)[:, None]
    row = tl.load(left_columns + entries, mask=is_inside, other=0)
    start = tl.load(offsets + row, mask=is_inside, other=0)
    length = (tl.load(offsets + row + 1, mask=is_inside, other=0) - start).to(tl.int32)
    longest = tl.max(length)
    done = 0
    while done < longest:
        steps = done + tl.arange(0, RIGHT)[None, :]
        is_entry = steps < length[:, None]
        column = tl.load(columns + start[:, None] + steps, mask=is_entry, other=0)
        value = tl.load(values + start[:, None] + steps, mask=is_entry, other=0.0)
        tl.atomic_add(cells + column, factor * value, mask=is_entry, sem="relaxed")
        done += RIGHT
