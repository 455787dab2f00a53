"""A large, read-only sparse matrix in few bytes."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmadapt_torch.tensors.csr import CSR
from lmadapt_torch.tensors.ragged import (
    expand_ranges,
    lengths_to_offsets,
    slices,
    slices_by_work,
    take,
)
from lmadapt_torch.tensors.sorting import unique_inverse
from lmadapt_torch.tensors.tree import TensorTree

BLOCK_BITS = 7  # so that a place within a block of heads fits a negative int8


def narrowest(low: int, high: int) -> torch.dtype:
    """The smallest integer type that holds this range."""
    kinds = (torch.uint8, torch.int8, torch.int16, torch.int32, torch.int64)
    return next(k for k in kinds if torch.iinfo(k).min <= low and high <= torch.iinfo(k).max)


@dataclass(frozen=True)
class PackedCSR(TensorTree):
    """Compressed sparse rows of any narrow types, which may stay on the host.

    Most n-grams occur once, so most rows hold a single 1. With `heads`, equal ones share one
    of the first stored rows. For row r, h = heads[r + 1] names its stored row: none if h = 0, h - 1
    if h > 0, and bases[(r + 1) >> BLOCK_BITS] - h - 1 if h < 0.
    """

    offsets: Tensor  # [stored rows + 1]
    columns: Tensor  # [entries]
    values: Tensor  # [entries]
    width: int
    heads: Tensor | None = None  # [1 + rows]; without them, every row is stored
    bases: Tensor | None = None  # [blocks] int32

    @staticmethod
    def of(matrix: CSR) -> "PackedCSR":
        """Wraps a matrix as it is, unpacked."""
        return PackedCSR(matrix.offsets, matrix.columns, matrix.values, matrix.width)

    def __len__(self) -> int:
        return len(self.offsets if self.heads is None else self.heads) - 1

    def large_tables(self) -> list[Tensor]:
        tables = [self.offsets, self.columns, self.values]
        return tables if self.heads is None else [*tables, self.heads]

    @property
    def stored(self) -> "PackedCSR":
        """The matrix of the stored rows."""
        return replace(self, heads=None, bases=None)

    def stored_rows(self, rows: Tensor) -> Tensor:
        """Where each of rows [queries] is stored. Row -1 is empty, and gives -1."""
        if self.heads is None or self.bases is None:
            return rows
        places = rows + 1
        heads = take(self.heads, places).int()
        bases = take(self.bases, places.bitwise_right_shift_(BLOCK_BITS))
        return bases.mul_(heads < 0).add_(heads.abs_()).sub_(1)

    def spans(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The first entry of each of rows [queries], and their number; int64."""
        stored = self.stored_rows(rows)
        starts = take(self.offsets, stored.clamp(min=0)).long()
        return starts, take(self.offsets, stored + 1) - starts

    def lengths(self, part: slice, device: torch.device) -> Tensor:
        """The entries in each row of a slice; int64."""
        if self.heads is None:
            return self.offsets[part.start : part.stop + 1].to(device).long().diff()
        return self.spans(torch.arange(part.start, part.stop, device=device))[1]

    def select(self, rows: Tensor) -> CSR:
        """Selects rows [queries], onto their device."""
        starts, lengths = self.spans(rows)
        entries, _ = expand_ranges(starts, lengths)
        columns = take(self.columns, entries).int()
        values = take(self.values, entries).float()
        return CSR(lengths_to_offsets(lengths), columns, values, self.width)

    def between(self, part: slice, device: torch.device) -> CSR:
        if self.heads is not None:
            return self.select(torch.arange(part.start, part.stop, device=device))
        offsets = self.offsets[part.start : part.stop + 1]
        entries = slice(int(offsets[0]), int(offsets[-1]))
        columns = self.columns[entries].to(device)
        values = self.values[entries].to(device)
        offsets = offsets.to(device).long() - entries.start
        return CSR(offsets, columns.int(), values.float(), self.width)

    def unpacked(self, device: torch.device) -> CSR:
        """All of it, for a matrix that is known to be small."""
        return self.between(slice(0, len(self)), device)

    def partitions(self, size: int) -> list[slice]:
        """Returns at least one slice of rows, each of about `size` rows and entries at most."""
        if self.heads is None and max(len(self), len(self.values)) <= size:
            return [slice(0, len(self))]
        device = self.offsets.device if self.bases is None else self.bases.device
        return [
            slice(rows.start + part.start, rows.start + part.stop)
            for rows in slices(len(self), size) or [slice(0, 0)]
            for part in slices_by_work(self.lengths(rows, device), size)
        ]

    def premultiplied(self, left: CSR, largest: int | None = None) -> CSR:
        """`left.spgemm(self, largest)`. Only the rows that `left` has columns for are read."""
        rows, ranks = unique_inverse(left.columns)
        return replace(left, columns=ranks.int(), width=len(rows)).spgemm(
            self.select(rows), largest
        )
