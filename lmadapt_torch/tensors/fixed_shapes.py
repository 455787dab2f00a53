"""Steps that an accelerator takes without a wait, and a CPU without needless work.

On an accelerator, and under `torch.compile`, no shape may depend on a value. So all rows are
computed there, and masks say which of them count. A CPU computes only those that count.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.tensors.ragged import expand_ranges, lengths_to_offsets, take, where_true
from lmadapt_torch.tensors.sorting import unique_inverse


def has_fixed_shapes(tensor: Tensor) -> bool:
    return not tensor.is_cpu or torch.compiler.is_compiling()


class Selection:
    """The rows in which a mask [rows] holds.

    Where it `is_padded`, `of` gives the other rows too. Work on those must be safe, and is dropped.
    """

    def __init__(self, mask: Tensor, *, compact: bool = False) -> None:
        """With `compact` it is never padded, which costs an accelerator a wait."""
        self.is_padded = not compact and has_fixed_shapes(mask)
        self.rows = mask if self.is_padded else where_true(mask)
        self.is_empty = not self.rows.shape[0]

    def of(self, values: Tensor) -> Tensor:
        """The selected rows of values [rows, ...], which must not be changed in place."""
        return values if self.is_padded else values.index_select(0, self.rows)

    def put(self, target: Tensor, values: Tensor) -> None:
        """Writes values [selected, columns] into their rows of target [rows, columns]."""
        if self.is_padded:
            target.copy_(values.where(self.rows[:, None], target))
        else:
            target.index_copy_(0, self.rows, values)

    def add(self, target: Tensor, values: Tensor) -> None:
        """Adds values [selected] to their rows of target [rows]."""
        if self.is_padded:
            target.add_(values.where(self.rows, 0))
        else:
            target.scatter_add_(0, self.rows, values)


def extent(sizes: Tensor, bound: int) -> int:
    """The largest of the sizes; or for fixed shapes the bound, which none of them exceeds."""
    return bound if has_fixed_shapes(sizes) or not sizes.numel() else int(sizes.max())


def true_first(mask: Tensor) -> Tensor:
    """The indices at which mask [items] holds. For fixed shapes, all the others follow them."""
    if has_fixed_shapes(mask):
        return mask.byte().argsort(descending=True, stable=True)
    return where_true(mask)


def distinct_items(keys: Tensor) -> tuple[Tensor, Tensor]:
    """An item for each distinct one of keys [items], in their order, and each item's place there.

    For fixed shapes, every item counts as distinct.
    """
    items = torch.arange(len(keys), device=keys.device)
    if has_fixed_shapes(keys):
        ordered = keys.argsort(stable=True)
        return ordered, torch.empty_like(items).scatter_(0, ordered, items)
    unique, places = unique_inverse(keys)
    return torch.zeros_like(unique).scatter_reduce_(0, places, items, "amax"), places


class PaddedRanges(NamedTuple):
    """Each field is [indices]."""

    indices: Tensor
    ranges: Tensor  # that each came from
    is_real: Tensor  # false for the padding, which is within bounds but means nothing

    @staticmethod
    def of(starts: Tensor, lengths: Tensor, bound: int) -> "PaddedRanges":
        """As `expand_ranges`. For fixed shapes it is padded to the bound, with lower indices."""
        if not has_fixed_shapes(starts):
            indices, ranges = expand_ranges(starts, lengths)
            return PaddedRanges(indices, ranges, torch.ones_like(ranges, dtype=torch.bool))
        offsets = lengths_to_offsets(lengths)
        places = torch.arange(bound, device=starts.device)
        is_real = places < offsets[-1]
        # The padding is spread out, since a GPU's atomic sums would queue at any one address.
        ranges = torch.searchsorted(offsets[1:], places, right=True)
        ranges = ranges.where(is_real, places % max(1, len(starts)))
        indices = (places + take(starts - offsets[:-1], ranges)).where(is_real, places)
        return PaddedRanges(indices, ranges, is_real)
