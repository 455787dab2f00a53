"""A data set whose rows, such as documents, are sharded over ranks and chunked on disk."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.distributed.process_group import ProcessGroup
from lmadapt_torch.distributed.workspace import Workspace
from lmadapt_torch.tensors import (
    CSR,
    PackedCSR,
    find_sorted,
    sort_keys,
    take,
    to_device,
    where_true,
)

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Shards(Generic[Item]):
    """This rank's chunks: one, which may be empty, or several, which may wait on disk.

    `work` gets a chunk, and then the same chunk of each of the `others`. What is gathered or picked
    must be a tensor, or have `select` and `stack`.
    """

    chunk: Callable[[int], Item]
    rows: tuple[Tensor, ...]  # for each chunk, its rows' numbers among all rows; sorted
    n_rows: int  # on all ranks together
    workspace: Workspace
    is_single: bool  # whether one chunk of one rank is all that there is

    @staticmethod
    def of(item: Item, n_rows: int, device: torch.device) -> "Shards[Item]":
        """All rows, in one piece."""
        return Shards(
            lambda _: item, (torch.arange(n_rows, device=device),), n_rows, Workspace(device), True
        )

    @staticmethod
    def of_matrix(matrix: CSR) -> "Shards[CSR]":
        return Shards.of(matrix, len(matrix), matrix.offsets.device)

    @staticmethod
    def of_table(matrix: PackedCSR, entry_bytes: int, workspace: Workspace) -> "Shards[CSR]":
        """Its rows, in chunks for work that takes so many bytes for each entry."""
        size = workspace.chunk_size(max(len(matrix.values), len(matrix)), entry_bytes)
        parts = matrix.partitions(size)
        owned = workspace.owned(parts) or [slice(0, 0)]
        device = workspace.device
        rows = tuple(torch.arange(part.start, part.stop, device=device) for part in owned)
        chunks = workspace.keep(matrix.between(part, device) for part in owned)
        is_single = len(parts) == workspace.group.size == 1
        return Shards(chunks.__getitem__, rows, len(matrix), workspace, is_single)

    @property
    def group(self) -> ProcessGroup:
        return self.workspace.group

    @property
    def device(self) -> torch.device:
        return self.rows[0].device

    @property
    def is_chunked(self) -> bool:
        return len(self.rows) > 1

    def __iter__(self) -> Iterator[Item]:
        return map(self._on_device, range(len(self.rows)))

    def chunks(self) -> list[Item]:
        """This rank's, each wherever it waits."""
        return list(map(self.chunk, range(len(self.rows))))

    def with_chunks(self, items: Iterable[Result]) -> "Shards[Result]":
        """The same rows, with these for their chunks."""
        kept = self.workspace.keep(items) if self.is_chunked else list(items)
        return Shards(kept.__getitem__, self.rows, self.n_rows, self.workspace, self.is_single)

    def map(self, work: Callable[..., Result], *others: "Shards[Any]") -> "Shards[Result]":
        return self.with_chunks(map(work, self, *others))

    def view(self, work: Callable[..., Result], *others: "Shards[Any]") -> "Shards[Result]":
        """A lazy `map`: with several chunks, the result is computed at each access."""
        if not self.is_chunked:
            return self.map(work, *others)

        def chunk(number: int) -> Result:
            return work(*(shards._on_device(number) for shards in (self, *others)))

        return Shards(chunk, self.rows, self.n_rows, self.workspace, self.is_single)

    def part(self, place: int) -> "Shards[Any]":
        """One element of each chunk, where chunks are lists or tuples. The rest is not loaded."""
        chunk: Callable[[int], Any] = self.chunk
        return replace(self, chunk=lambda number: chunk(number)[place])

    def shard(self, values: Result) -> "Shards[Result]":
        """Values [rows, ...], sharded as these rows are."""

        def chunk(number: int) -> Result:
            return values if self.is_single else _select(values, self.rows[number])

        return Shards(chunk, self.rows, self.n_rows, self.workspace, self.is_single)

    def sum(self, work: Callable[..., Tensor], *others: "Shards[Any]") -> Tensor:
        """The sum of `work` over all chunks of all ranks. Its first result is added to in place."""
        parts = map(work, self, *others)
        total = next(parts)
        for part in parts:
            total += part
        return self.group.all_reduce(total)

    def gather(self, work: Callable[..., Result], *others: "Shards[Any]") -> Result:
        """What `work` gives for all rows, in their order, on every rank."""
        parts = list(map(work, self, *others))
        if self.is_single:
            return parts[0]
        rows, parts_by_rank = zip(
            *self.group.all_gather((torch.cat(self.rows), _stack(parts))), strict=True
        )
        gathered: Result = _select(_stack(list(parts_by_rank)), sort_keys(torch.cat(rows))[1])
        return gathered

    def all_rows(self) -> Item:
        """All rows, on every rank."""
        rows: Item = self.gather(lambda chunk: chunk)
        return rows

    def filter(self, mask: Tensor) -> "Shards[Item]":
        """The rows where mask [rows] holds, renumbered from 0."""
        numbers = mask.cumsum(0) - 1
        kept = self.view(lambda chunk, part: _select(chunk, where_true(part)), self.shard(mask))
        rows = (take(numbers, take(part, where_true(take(mask, part)))) for part in self.rows)
        return replace(kept, rows=tuple(rows), n_rows=int(mask.sum()))

    def select(self, rows: Tensor) -> "Shards[Item]":
        """A few rows, numbered by their index in `rows`. Each rank holds its share in memory."""
        if self.is_single:
            return Shards.of(_select(self.chunk(0), rows), len(rows), self.device)
        places = []
        parts = []
        for number, chunk_rows in enumerate(self.rows):
            found = find_sorted(chunk_rows, rows)
            places.append(where_true(found >= 0))
            parts.append(_select(self._on_device(number), take(found, places[-1])))
        ordered, order = sort_keys(torch.cat(places))
        picked = _select(_stack(parts), order)
        return Shards(lambda _: picked, (ordered,), len(rows), self.workspace, self.group.size == 1)

    def _on_device(self, number: int) -> Item:
        chunk = self.chunk(number)
        return to_device(chunk, self.device) if self.workspace.memory is not None else chunk


def _select(item: Any, rows: Tensor) -> Any:
    return item.index_select(0, rows) if isinstance(item, Tensor) else item.select(rows)


def _stack(parts: list[Any]) -> Any:
    return torch.cat(parts) if isinstance(parts[0], Tensor) else parts[0].stack(parts)
