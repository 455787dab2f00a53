"""Finding a column in a long row of a wide sparse matrix, with no search."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.tensors.memory import work_size
from lmadapt_torch.tensors.packed_csr import PackedCSR
from lmadapt_torch.tensors.ragged import slices, slices_by_work, take, where_true

_GROUP_BITS = 4
_GROUP = 1 << _GROUP_BITS  # columns
_BATCH = 1 << 19
_BYTES_PER_ENTRY = 64


@dataclass(frozen=True)
class LongRows:
    """The rows of a matrix that have more than `longest_scan` entries."""

    longest_scan: int
    rows: Tensor  # [long rows]
    places: Tensor  # by a long row's first entry >> `shift`, which no two share: 1 + its place
    shift: int

    @staticmethod
    def of(matrix: PackedCSR, most: int, longest_scan: int, device: torch.device) -> "LongRows":
        """If there are more than `most` of them, `longest_scan` is raised."""
        parts = slices(len(matrix), work_size(device, _BATCH, _BYTES_PER_ENTRY))
        by_length = torch.zeros(max(1, matrix.width) + 1, dtype=torch.int64, device=device)
        for part in parts:
            by_length += torch.bincount(matrix.lengths(part, device), minlength=len(by_length))
        longest_scan = max(longest_scan, int((len(matrix) - by_length.cumsum(0) > most).sum()))
        found = [where_true(matrix.lengths(p, device) > longest_scan) + p.start for p in parts]
        rows = torch.cat([by_length[:0], *found])
        shift = (longest_scan + 1).bit_length() - 1
        places = torch.zeros((len(matrix.values) >> shift) + 1, dtype=torch.int32, device=device)
        numbers = torch.arange(1, len(rows) + 1, dtype=torch.int32, device=device)
        places.scatter_(0, matrix.spans(rows)[0] >> shift, numbers)
        return LongRows(longest_scan, rows, places, shift)

    def at(self, starts: Tensor) -> Tensor:
        """1 + the place of each long row that starts at these entries."""
        return take(self.places, starts >> self.shift)


@dataclass(frozen=True)
class RowBitmaps:
    """A rank directory (Jacobson 1989) for each long row, in a sixteenth of a dense row's bytes.

    For every 16 columns, the low bits say which have an entry, and the high bits count the row's
    entries before them.
    """

    long: LongRows
    groups: Tensor  # [long rows, groups of columns]
    bit_counts: Tensor  # [1 << 16] uint8

    @staticmethod
    def of(matrix: PackedCSR, size: int, longest_scan: int, device: torch.device) -> "RowBitmaps":
        """Builds the bitmaps in at most `size` bytes."""
        kind = torch.int32 if matrix.width < 1 << (31 - _GROUP) else torch.int64
        n_groups = (matrix.width >> _GROUP_BITS) + 1
        long = LongRows.of(matrix, size // (n_groups * kind.itemsize), longest_scan, device)
        groups = torch.zeros((len(long.rows), n_groups), dtype=kind, device=device)
        work = matrix.spans(long.rows)[1] + n_groups
        for part in slices_by_work(work, work_size(device, _BATCH, _BYTES_PER_ENTRY)):
            rows = matrix.select(long.rows[part])
            block = groups[part]
            cells = (rows.rows * n_groups).add_(rows.columns >> _GROUP_BITS)
            marks = (1 << (rows.columns & (_GROUP - 1))).add_(1 << _GROUP).to(kind)
            block.view(-1).scatter_add_(0, cells, marks)
            counts = block >> _GROUP
            block += (counts.cumsum(1, dtype=kind) - 2 * counts) << _GROUP
        bit_counts = torch.zeros(1, dtype=torch.uint8, device=device)
        for _ in range(_GROUP):
            bit_counts = torch.cat([bit_counts, bit_counts + 1])
        return RowBitmaps(long, groups, bit_counts)

    def find(self, starts: Tensor, columns: Tensor) -> tuple[Tensor, Tensor]:
        """The entries at int32 columns [rows, chosen] of the long rows with these starts [rows].

        Also whether each is there. One that is not gets the entry 0.
        """
        cells = columns >> _GROUP_BITS
        cells.add_((self.long.at(starts) - 1).unsqueeze(1), alpha=self.groups.shape[1])
        groups = take(self.groups.view(-1), cells.view(-1)).view_as(cells)
        # This leaves a column's own bit as the highest of 16, above those of earlier columns.
        bits = (groups << (~columns & (_GROUP - 1))).bitwise_and_((1 << _GROUP) - 1)
        counts = take(self.bit_counts, bits.view(-1)).view_as(bits)
        entries = groups.bitwise_right_shift_(_GROUP).add_(counts) + (starts - 1).unsqueeze(1)
        is_there = bits >= 1 << (_GROUP - 1)
        return entries.mul_(is_there), is_there
