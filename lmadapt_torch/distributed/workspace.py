"""What a run may use: its device, its memory and its ranks; and work on tables within those.

A table is a 1-D tensor that grows with the corpus, such as the keys of the trigrams. It is computed
a partition at a time, each by the rank that owns it. One that the device has no room for stays on
the host, perhaps as a mapped file, so it is read only by `take`, by `find_sorted`, or by slices.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.distributed.process_group import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.distributed.spill_file import Allowance, SpillFile
from lmadapt_torch.distributed.table_writer import TableWriter
from lmadapt_torch.tensors import (
    batch_size,
    map_batches,
    release_free_memory,
    slices,
    take,
    to_host,
    where_true,
)
from lmadapt_torch.tensors.memory import (
    MOST_ITEMS,
    WorkLimit,
    has_own_memory,
    held_memory,
    spare_memory,
)

Item = TypeVar("Item")
Part = TypeVar("Part")

# Shares of the memory: for the work on one chunk, for all that is kept, and for scoring's caches.
_WORK = 0.45
_KEPT = 0.25
_CACHES = 0.2
# An accelerator's allocator counts every tensor, so less has to be left to spare.
_WORK_ON_DEVICE = 1 / 3
_KEPT_ON_DEVICE = 0.6
_CACHES_ON_DEVICE = 0.05
_PARTITION = 1 << 18
_SMALLEST_PARTITION = 256
_BYTES_PER_ITEM = 200
_BYTES_PER_COUNT = 8  # an int32, and a copy
_WORTH_RELEASING = 1 << 23  # bytes
_KEPT_BY_A_RANK = 1 << 24  # bytes, with no limit given; beyond those, ranks share mapped files


@dataclass(frozen=True)
class Workspace:
    """Methods that take partitions are collective: every rank calls them, with the same ones."""

    device: torch.device
    memory: int | None = None  # bytes for each rank
    group: ProcessGroup = SINGLE_PROCESS
    host_memory: int = 0  # bytes for each rank, for what an accelerator has no room for

    def __post_init__(self) -> None:
        if self.work_bytes is not None and has_own_memory(self.device):
            vars(self)["_limit"] = WorkLimit(self.device, self.work_bytes // 2)
            vars(self)["_held_before"] = held_memory(self.device)

    @property
    def spills(self) -> bool:
        return self.memory is not None or self.group.size > 1

    @property
    def is_host_bounded(self) -> bool:
        """Whether the limit on memory is one on the host's, and not on an accelerator's."""
        return self.memory is not None and not has_own_memory(self.device)

    @property
    def work_bytes(self) -> int | None:
        """The memory for the intermediate results of one chunk."""
        share = _WORK_ON_DEVICE if has_own_memory(self.device) else _WORK
        return None if self.memory is None else int(self.memory * share)

    @property
    def cache_bytes(self) -> int | None:
        """The memory for all the caches of scoring."""
        share = _CACHES_ON_DEVICE if has_own_memory(self.device) else _CACHES
        return None if self.memory is None else int(self.memory * share)

    @property
    def partition_size(self) -> int:
        """Items of a table, for work that several threads share out."""
        least = 1 if self.memory is None else _SMALLEST_PARTITION
        return max(least, self.work_size(_PARTITION, _BYTES_PER_ITEM))

    def batch_size(self, on_cpu: int, item_bytes: int) -> int:
        """`tensors.batch_size`, or fewer if items that take so many bytes would not fit."""
        size = batch_size(self.device, on_cpu)
        return size if self.work_bytes is None else max(1, min(size, self.work_bytes // item_bytes))

    def work_size(self, on_cpu: int, item_bytes: int) -> int:
        """`tensors.work_size`. It does not go by what is alive, so it is the same on every rank."""
        if not has_own_memory(self.device):
            return self.batch_size(on_cpu, item_bytes)
        room = (self.work_bytes or self._spare_bytes) // 2  # a batch may be part of a chunk's work
        return max(1, min(MOST_ITEMS, room // item_bytes))

    def partitions(self, count: int) -> list[slice]:
        """Returns at least one partition, even of nothing."""
        return slices(count, self.partition_size) or [slice(0, 0)]

    def chunk_size(self, count: int, item_bytes: int) -> int:
        """The size of the fewest equal chunks of `count` items that fit, as many for each rank."""
        rounds = 1
        ranks = self.group.size
        if self.work_bytes is not None:
            rounds = max(1, math.ceil(count * item_bytes / (self.work_bytes * ranks)))
        return max(1, math.ceil(count / (rounds * ranks)))

    def chunks(self, count: int, item_bytes: int) -> list[slice]:
        """Returns at least one chunk, even of nothing."""
        return slices(count, self.chunk_size(count, item_bytes)) or [slice(0, 0)]

    def owned(self, parts: Sequence[Part]) -> Sequence[Part]:
        return parts[self.group.rank :: self.group.size]

    def keep(self, items: Iterable[Item] = ()) -> SpillFile[Item]:
        """A list that stays on the device while there is room, then on the host, then on disk."""
        return SpillFile(items, self._allowance)

    def concat(
        self,
        work: Callable[[Part], Sequence[Tensor]],
        parts: Sequence[Part],
        *,
        serial: bool = False,
    ) -> list[Tensor]:
        """The tables of which `work` gives a piece each, for each of one or more partitions.

        `serial` is for chunks, of which only one fits at a time.
        """
        tables = self._concat(
            self.map_partitions(work, parts, serial=serial), len(parts), self.group
        )
        if sum(table.nbytes for table in tables) > _WORTH_RELEASING:
            release_free_memory()
        return tables

    def concat_own(
        self, work: Callable[[Part], Sequence[Tensor]], parts: Sequence[Part]
    ) -> list[Tensor]:
        """`concat`, for tables that are this rank's alone. The other ranks take no part."""
        return self._concat(map_batches(work, parts, self.device), len(parts), SINGLE_PROCESS)

    def map(self, work: Callable[..., Tensor], *tables: Tensor) -> Tensor:
        """Maps `work` over equally long tables. It must treat each item on its own."""
        return self.concat(
            lambda part: [work(*self.read(part, *tables))], self.partitions(len(tables[0]))
        )[0]

    def read(self, part: slice, *tables: Tensor) -> list[Tensor]:
        """A slice of each, on the device. It may be a view, and so must not be changed."""
        return [table[part].to(self.device) for table in tables]

    def sum(
        self, work: Callable[[Part], Tensor], parts: Sequence[Part], *, serial: bool = False
    ) -> Tensor:
        """The sum of a small result over one or more partitions. The first is added to in place."""
        results = self.map_partitions(work, parts, serial=serial)
        if (total := next(results, None)) is None:  # a rank with no partition needs the shape
            total = work(parts[0]).zero_()
        for result in results:
            total += result
        return self.group.all_reduce(total)

    def total(self, work: Callable[..., Tensor], *tables: Tensor) -> Tensor:
        """The sum of a small result over the partitions of equally long tables."""
        parts = self.partitions(len(tables[0]))
        return self.sum(lambda part: work(*self.read(part, *tables)), parts)

    def where_true(self, mask: Tensor) -> Tensor:
        """The int32 indices at which a table is true."""

        def found(part: slice) -> list[Tensor]:
            return [where_true(self.read(part, mask)[0].bool()).add_(part.start).int()]

        return self.concat(found, self.partitions(len(mask)))[0]

    def largest(self, work: Callable[..., Tensor], *tables: Tensor) -> float:
        """The greatest value of `work` on the items of equally long tables, which are not empty."""
        parts = self.partitions(len(tables[0]))
        (tops,) = self.concat(lambda part: [work(*self.read(part, *tables)).max()[None]], parts)
        return float(tops.max())

    def offsets(self, lengths: Tensor) -> Tensor:
        """`lengths_to_offsets` of a table, as int32 where that holds them."""
        parts = self.partitions(len(lengths))
        sums = self.concat(lambda part: [self.read(part, lengths)[0].sum()[None]], parts)[0]
        before = [0, *to_host(sums).cumsum().tolist()]
        kind = torch.int32 if before[-1] < 1 << 31 else torch.int64

        def ends(number: int) -> list[Tensor]:
            found = self.read(parts[number], lengths)[0].cumsum(0).add_(before[number]).to(kind)
            return [found if number else torch.cat([found.new_zeros(1), found])]

        return self.concat(ends, range(len(parts)))[0]

    def count(self, size: int, updates: Callable[[], Iterable[Tensor]]) -> Tensor:
        """`bincount` [size] as int32, of batches of indices. Each chunk of it reads them all."""

        def counts(span: slice) -> list[Tensor]:
            found = torch.zeros(span.stop - span.start, dtype=torch.int32, device=self.device)
            for indices in updates():
                if len(found) < size:
                    inside = where_true((indices >= span.start) & (indices < span.stop))
                    indices = take(indices, inside).sub_(span.start)
                found.scatter_add_(0, indices.long(), found.new_ones(1).expand(len(indices)))
            return [found]

        return self.concat(counts, self.chunks(size, _BYTES_PER_COUNT), serial=True)[0]

    def join(self, share: Tensor) -> Tensor:
        """A table, from each rank's contiguous share of it."""
        return self.concat(lambda _: [share], range(self.group.size))[0]

    def map_partitions(
        self, work: Callable[[Part], Item], parts: Sequence[Part], *, serial: bool = False
    ) -> Iterator[Item]:
        """Over this rank's, on as many threads as there is memory for."""
        most = self.work_bytes and self.work_bytes // (self.partition_size * _BYTES_PER_ITEM)
        return map_batches(work, self.owned(parts), self.device, 1 if serial else most)

    def _concat(
        self, results: Iterator[Sequence[Tensor]], count: int, group: ProcessGroup
    ) -> list[Tensor]:
        """One process joins the pieces in memory if they fit. Otherwise they go through files."""
        waiting: list[Sequence[Tensor]] = []
        allowance = self._allowance
        if group.size == 1:
            size = 0
            for result in results:
                size += sum(piece.nbytes for piece in result)
                place = allowance.place_for(size)
                waiting.append([piece.to(place or "cpu") for piece in result])
                if place is None:
                    break
            else:
                del result
                return self._joined(waiting, place or self.device)
            del result
        writer = TableWriter(group)
        rounds = math.ceil(count / group.size)
        for _ in range(rounds):
            writer.append(waiting.pop(0) if waiting else next(results, ()))
        next(results, None)  # which ends its threads
        return [
            allowance.hold(table, self.device, copy=True)
            if allowance.place_for(table.nbytes) == self.device
            else table
            for table in writer.finish()
        ]

    def _joined(self, results: list[Sequence[Tensor]], place: torch.device) -> list[Tensor]:
        columns = list(zip(*results, strict=True))
        tables = []
        results.clear()
        while columns:  # each column's pieces are freed before the next is joined
            table = torch.cat([piece.to(place) for piece in columns.pop(0)])
            tables.append(self._allowance.hold(table, place))
        return tables

    @cached_property
    def _spare_bytes(self) -> int:
        return int(spare_memory(self.device) * _WORK_ON_DEVICE)

    @cached_property
    def _allowance(self) -> Allowance:
        if self.memory is None:
            return Allowance(self.device, _KEPT_BY_A_RANK if self.spills else math.inf)
        if self.is_host_bounded:
            return Allowance(self.device, self.memory * _KEPT)
        limit = vars(self)["_held_before"] + self.memory * _KEPT_ON_DEVICE
        return Allowance(self.device, self.host_memory, device_limit=limit)


@dataclass(frozen=True)
class Tables:
    """Marks the tables in a checkpoint's state, of which each rank saves only its share."""

    tree: Any
