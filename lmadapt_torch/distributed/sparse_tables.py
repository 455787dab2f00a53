"""Tables that index others: hash tables of keys, and sparse matrices with their operations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.distributed.sorted_runs import SortedRun, key_cuts, merged_ranges
from lmadapt_torch.distributed.workspace import Workspace
from lmadapt_torch.tensors import (
    CSR,
    KeyTable,
    PackedCSR,
    lengths_to_offsets,
    narrowest,
    slices,
    take,
    to_host,
    where_true,
)
from lmadapt_torch.tensors.key_table import N_LEVELS, fill_slots, home_slots, level_size
from lmadapt_torch.tensors.packed_csr import BLOCK_BITS

Part = TypeVar("Part")
_PARTITIONS_A_RUN = 6
_BYTES_PER_UNIT_ROW = 6  # about: an offset, a column and a value
_RUN_BYTES = 120  # of work for each entry that goes into a sorted run

_BYTES_PER_SLOT = 12  # with the ids that collide, and a copy


def row_pieces(rows: CSR) -> list[Tensor]:
    """A partition's piece of the three tables from which `of_pieces` makes a matrix."""
    columns = rows.columns.to(narrowest(0, rows.width - 1))
    return [rows.offsets.diff().to(narrowest(0, rows.width)), columns, rows.values]


def of_pieces(tables: Sequence[Tensor], width: int, workspace: Workspace) -> PackedCSR:
    lengths, columns, values = tables
    return PackedCSR(workspace.offsets(lengths), columns, values, width)


def stack_rows(
    work: Callable[[Part], CSR], parts: Sequence[Part], width: int, workspace: Workspace
) -> PackedCSR:
    """The matrix of the rows that `work` gives for each partition."""
    return of_pieces(workspace.concat(lambda part: row_pieces(work(part)), parts), width, workspace)


def map_rows(
    work: Callable[[CSR, slice], CSR], matrix: PackedCSR, width: int, workspace: Workspace
) -> PackedCSR:
    """`work` gets some rows and their numbers, and gives as many rows of `width` columns."""
    parts = matrix.partitions(workspace.partition_size)
    return stack_rows(
        lambda part: work(matrix.between(part, workspace.device), part), parts, width, workspace
    )


def sum_rows(
    work: Callable[[CSR, slice], Tensor], matrix: PackedCSR, workspace: Workspace
) -> Tensor:
    """The sum of `work`, on some rows and their numbers, over all rows."""
    parts = matrix.partitions(workspace.partition_size)
    return workspace.sum(lambda part: work(matrix.between(part, workspace.device), part), parts)


def sparse_sum(
    runs: Sequence[SortedRun], shape: tuple[int, int], workspace: Workspace
) -> PackedCSR:
    """The sum of all ranks' matrices, each a run whose keys are cells: row * width + column."""
    n_rows, width = shape
    size = workspace.partition_size
    cuts = key_cuts([run.keys for run in runs], workspace, size)
    bounds = sorted({*range(0, n_rows, size), *(cut // width for cut in cuts), n_rows})
    spans = list(pairwise(bounds)) or [(0, 0)]
    merged = merged_ranges(runs, [first * width for first, _ in spans[1:]], workspace)

    def rows(number: int) -> CSR:
        run = merged(number)
        first, last = spans[number]
        own = run.keys // width
        offsets = lengths_to_offsets(torch.bincount(own - first, minlength=last - first))
        return CSR(offsets, run.keys.sub(own, alpha=width), run.values.float(), width)

    return stack_rows(rows, range(len(spans)), width, workspace)


def move_entries(
    work: Callable[[CSR, slice], SortedRun],
    matrix: PackedCSR,
    shape: tuple[int, int],
    workspace: Workspace,
) -> PackedCSR:
    """The sum of the runs that `work` gives for chunks of rows and their numbers."""
    size = workspace.chunk_size(len(matrix.values) + len(matrix), _RUN_BYTES)
    parts = matrix.partitions(min(size, _PARTITIONS_A_RUN * workspace.partition_size))
    owned = workspace.owned(parts) or [slice(0, 0)]
    runs = (work(matrix.between(part, workspace.device), part) for part in owned)
    return sparse_sum(list(workspace.keep(runs)), shape, workspace)


def transposed(matrix: PackedCSR, workspace: Workspace) -> PackedCSR:
    def run(rows: CSR, part: slice) -> SortedRun:
        return SortedRun.of(rows.columns.long() * len(matrix) + rows.rows + part.start, rows.values)

    return move_entries(run, matrix, (matrix.width, len(matrix)), workspace)


def multiplied(matrix: PackedCSR, right: CSR, workspace: Workspace) -> PackedCSR:
    """matrix @ right. Only the stored rows change, so the two matrices share their heads."""
    product = map_rows(lambda rows, _: rows.spgemm(right), matrix.stored, right.width, workspace)
    narrow = packed(product, workspace, heads=False)
    return replace(narrow, heads=matrix.heads, bases=matrix.bases)


def packed(matrix: PackedCSR, workspace: Workspace, *, heads: bool = True) -> PackedCSR:
    """The table in the fewest bytes: whole counts as narrow integers, and heads if they pay."""
    device = workspace.device
    width = matrix.width
    parts = matrix.partitions(workspace.partition_size)

    def survey(part: slice) -> list[Tensor]:
        """The largest value, the values that are no counts, and the rows that a head can tell."""
        rows = matrix.between(part, device)
        values = torch.cat([rows.values, rows.values.new_zeros(1)])
        fractions = ((values != values.floor()) | (values < 0)).sum()
        return [each.long()[None] for each in (values.max(), fractions, (_heads(rows) >= 0).sum())]

    largest, fractions, shared = map(to_host, workspace.concat(survey, parts))
    kind = torch.float32 if fractions.any() else narrowest(0, int(largest.max()))
    head_kind = narrowest(-(1 << BLOCK_BITS), width)
    # A head for every row must pay for itself, and for the identity matrix that the heads share.
    saved_bytes = (int(shared.sum()) - width) * _BYTES_PER_UNIT_ROW
    has_heads = heads and saved_bytes > len(matrix) * head_kind.itemsize

    def pieces(part: slice | None) -> list[Tensor]:
        """None stands for row -1, and for the identity matrix."""
        if part is None:
            stored = CSR.one_hot(torch.arange(width if has_heads else 0, device=device), width)
            marks = stored.columns.new_zeros(1)
        elif has_heads:
            stored = matrix.between(part, device)
            marks = _heads(stored)
            stored = stored.select(where_true(marks < 0))
        else:
            stored = matrix.between(part, device)
            marks = stored.columns[:0]
        lengths, columns, values = row_pieces(stored)
        return [lengths, columns, values.to(kind), marks.to(head_kind)]

    *tables, marks = workspace.concat(pieces, [None, *parts])
    result = of_pieces(tables, width, workspace)
    if not has_heads:
        return result
    numbered, bases = _numbered(marks, width, workspace)
    return replace(result, heads=numbered, bases=bases)


def _heads(rows: CSR) -> Tensor:
    """[rows]: 0 for an empty row, 1 + the column for a row with a single 1, and otherwise -1."""
    lengths = rows.offsets.diff().int()
    firsts = rows.offsets[:-1]
    is_unit = (take(pad(rows.values, (0, 1)), firsts) == 1) & (lengths == 1)
    first_columns = take(pad(rows.columns, (0, 1)), firsts)
    return torch.where(is_unit, first_columns + 1, lengths.clamp_(max=1).neg_())


def _numbered(heads: Tensor, width: int, workspace: Workspace) -> tuple[Tensor, Tensor]:
    """The heads with each -1 as minus its number within its block, and the blocks' bases."""
    block = 1 << BLOCK_BITS

    def numbers(part: slice) -> list[Tensor]:
        (found,) = workspace.read(part, heads)
        is_stored = pad(found < 0, (0, -len(found) % block)).view(-1, block)
        counts = is_stored.cumsum(1, dtype=torch.int16)
        ranks = counts.view(-1)[: len(found)].mul(found < 0).neg_().to(found.dtype)
        return [ranks.add_(found.clamp(min=0)), counts[:, -1].int()]

    size = workspace.partition_size // block * block
    numbered, counts = workspace.concat(numbers, slices(len(heads), size))
    bases = lengths_to_offsets(counts.to(workspace.device))[:-1].add_(width).int()
    return numbered, bases


def key_table(keys: Tensor, workspace: Workspace, n_levels: int = N_LEVELS) -> KeyTable:
    """What `KeyTable.build` gives. Fewer levels take less room, and leave more to bisection."""
    levels = []
    waiting = None
    for level in range(n_levels):
        slots, waiting = _level(keys, waiting, level, workspace)
        levels.append(slots)
    return KeyTable(keys, tuple(levels))


def _level(keys: Tensor, ids: Tensor | None, level: int, workspace: Workspace) -> list[Tensor]:
    """The slots, and the sorted ids that collided."""
    count = len(keys if ids is None else ids)
    device = workspace.device
    size = level_size(count, level)
    spans = workspace.chunks(size, _BYTES_PER_SLOT)
    if len(spans) == 1:
        return workspace.concat(
            lambda span: fill_slots(keys, ids, level, size, span, device), spans
        )
    (slots,) = workspace.concat(
        lambda span: fill_slots(keys, ids, level, size, span, device)[:1], spans, serial=True
    )

    def collided(part: slice) -> list[Tensor]:
        own = torch.arange(part.start, part.stop, dtype=torch.int32, device=device)
        own = own if ids is None else take(ids, own)
        held = take(slots, home_slots(take(keys, own), level, size)).abs_()
        return [take(own, where_true(held != own))]

    return [slots, *workspace.concat(collided, workspace.partitions(count))]
