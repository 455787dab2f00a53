"""The ranks that train one model together, and their collectives."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, is_out_of_memory
from lmadapt_torch.tensors import map_leaves
from lmadapt_torch.tensors.tree import TensorSpec, flatten_tree

Value = TypeVar("Value")


class LostContactError(LmadaptError):
    """Another process has stopped."""


class ProcessGroup:
    """One process. In a larger group, every rank makes the same calls in the same order."""

    rank, size = 0, 1
    bytes_exchanged = 0  # by this rank, in collectives

    def all_reduce(self, values: Tensor) -> Tensor:
        """The sum over all ranks. The argument may be overwritten."""
        return values

    def all_gather(self, value: Value) -> list[Value]:
        """Each rank's value, which may be a tree of tensors."""
        return [value]

    def broadcast(self, value: Value) -> Value:
        """Rank 0's value. Any choice that depends on a clock or on rounding goes through here."""
        first: Any = self.all_gather(None if self.rank else value)[0]
        return first  # type: ignore[no-any-return]

    def local_slice(self, count: int) -> slice:
        """This rank's contiguous share of so many items."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def in_lockstep(self, items: Iterator[Value]) -> Iterator[Value | None]:
        """This rank's items, and then None for as long as another rank has more."""
        while any(self.all_gather((item := next(items, None)) is not None)):
            yield item


SINGLE_PROCESS = ProcessGroup()


class DistributedGroup(ProcessGroup):
    """The default group of torch.distributed."""

    def __init__(self, device: torch.device) -> None:
        self.rank, self.size, self._device = dist.get_rank(), dist.get_world_size(), device

    def all_reduce(self, values: Tensor) -> Tensor:
        sums = values.to(self._device).contiguous()
        self.bytes_exchanged += sums.nbytes
        with self._contact():
            dist.all_reduce(sums)
        return sums.to(values.device)

    def all_gather(self, value: Value) -> list[Value]:
        specs, tensors = flatten_tree(value)
        all_specs: list[Any] = [None] * self.size

        def fill(rank: int, spec: TensorSpec) -> Tensor:
            if rank == self.rank:
                tensor = tensors[spec.number].to(self._device).contiguous()
            else:
                tensor = torch.empty(spec.shape, dtype=spec.dtype, device=self._device)
            if tensor.numel():
                self.bytes_exchanged += tensor.nbytes
                dist.broadcast(tensor, rank)
            return tensor

        with self._contact():
            dist.all_gather_object(all_specs, specs)
            return [
                map_leaves(partial(fill, n), part, TensorSpec) for n, part in enumerate(all_specs)
            ]

    @contextmanager
    def _contact(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise
            raise LostContactError(
                f"rank {self.rank} lost contact with another rank, which has died or cannot be "
                "reached. See that one's output, and then carry on with --resume."
            ) from error
