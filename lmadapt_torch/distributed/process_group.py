"""The ranks that train one model together, and their collectives."""

import os
import re
import socket
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, is_out_of_memory
from lmadapt_torch.tensors import map_leaves, to_host
from lmadapt_torch.tensors.tree import TensorSpec, flatten_tree

Value = TypeVar("Value")

_BINDINGS = ("SLURM_GPUS_PER_TASK", "SLURM_GPU_BIND", "SLURM_TRES_BIND", "SLURM_TRES_PER_TASK")


class LostContactError(LmadaptError):
    """Another process has stopped."""


class ProcessGroup:
    """One process. In a larger group, every rank makes the same calls in the same order."""

    rank = 0
    size = 1
    bytes_exchanged = 0  # by this rank, in collectives
    _neighbours: tuple[int, ...] = ()

    def all_reduce(self, values: Tensor) -> Tensor:
        """The sum over all ranks. The argument may be overwritten."""
        return values

    def all_gather(self, value: Value) -> list[Value]:
        """Each rank's value, which may be a tree of tensors."""
        return [value]

    def all_to_all(self, values: list[Value]) -> list[Value]:
        """Sends a value to each rank, and returns the value that each has for this one.

        All are trees of one form, whose tensors may differ only in their first dimension.
        """
        return [sent[self.rank] for sent in self.all_gather(values)]

    def broadcast(self, value: Value, source: int = 0) -> Value:
        """One rank's value. Any choice that depends on a clock or on rounding goes through here."""
        sent: Any = self.all_gather(value if self.rank == source else None)[source]
        return sent  # type: ignore[no-any-return]

    def barrier(self) -> None:
        self.all_gather(None)

    @property
    def neighbours(self) -> tuple[int, ...]:
        """The ranks that have the same temporary folder on the same machine, this one included."""
        if not self._neighbours:
            here = self._place()
            places = self.all_gather(here)
            self._neighbours = tuple(rank for rank, place in enumerate(places) if place == here)
        return self._neighbours

    def _place(self) -> tuple[object, ...]:
        folder = Path(tempfile.gettempdir())
        return socket.gethostname(), str(folder), folder.stat().st_dev, folder.stat().st_ino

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
        self.rank = dist.get_rank()
        self.size = dist.get_world_size()
        self._device = device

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
                dist.broadcast(_as_bytes(tensor), rank)
            return tensor

        with self._contact():
            dist.all_gather_object(all_specs, specs)
            return [
                map_leaves(partial(fill, n), part, TensorSpec) for n, part in enumerate(all_specs)
            ]

    def all_to_all(self, values: list[Value]) -> list[Value]:
        specs = flatten_tree(values[0])[0]
        columns = list(zip(*(flatten_tree(value)[1] for value in values), strict=True))
        lengths = torch.tensor([list(map(len, parts)) for parts in columns], device=self._device)
        with self._contact():
            lengths = lengths.T.contiguous()
            incoming = torch.empty_like(lengths)
            dist.all_to_all_single(incoming, lengths)
            received = list(map(self._exchange, columns, to_host(incoming.T).tolist()))
        return [
            map_leaves(lambda spec, rank=rank: received[spec.number][rank], specs, TensorSpec)  # type: ignore[misc]
            for rank in range(self.size)
        ]

    def _exchange(self, parts: Sequence[Tensor], incoming: list[int]) -> Sequence[Tensor]:
        sent = torch.cat([part.to(self._device) for part in parts])
        received = sent.new_empty((sum(incoming), *sent.shape[1:]))
        row = prod(sent.shape[1:]) * sent.itemsize
        sizes = [count * row for count in incoming], [part.nbytes for part in parts]
        self.bytes_exchanged += sent.nbytes - parts[self.rank].nbytes
        dist.all_to_all_single(_as_bytes(received), _as_bytes(sent), *sizes)
        return torch.split(received, incoming)

    @contextmanager
    def _contact(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise
            raise LostContactError(
                f"rank {self.rank} lost contact with another rank, which has died, cannot be "
                "reached, or took longer than --rank-timeout. See that one's output, and then "
                f"carry on with --resume.{binding_advice(str(error))}"
            ) from error


def _as_bytes(tensor: Tensor) -> Tensor:
    """Neither NCCL nor gloo carries every type: int16, for one."""
    return tensor.view(-1).view(torch.uint8) if tensor.numel() else tensor.new_empty(0).byte()


def may_bind_gpus() -> bool:
    """Whether SLURM may bind each task to its own GPU.

    Under cgroups a bound task cannot open its neighbours' GPUs, so NCCL's peer-to-peer transport
    fails (NVIDIA/nccl issues 1066 and 1948).
    """
    return any(name in os.environ for name in _BINDINGS)


def binding_advice(error: str) -> str:
    """A sentence to add to a failure's message, if the binding is its likely cause."""
    tasks = os.environ.get("SLURM_NTASKS")
    shares_node = tasks != os.environ.get("SLURM_NNODES", "1")
    is_of_gpus = re.search("nccl|cuda", error, re.IGNORECASE)
    if not (may_bind_gpus() and shares_node and is_of_gpus and torch.cuda.device_count() == 1):
        return ""
    return (
        " The likely cause is that SLURM shows each task only its own GPU, which breaks NCCL's "
        "peer-to-peer transport. Give srun --gpus-per-node in place of --gpus-per-task, and no "
        "--gpu-bind."
    )
