"""CUDA graphs: a repeated step's many small operations, launched as one."""

import os
import threading
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.errors import notice
from lmadapt_torch.tensors.kernels import start_kernels

Result = TypeVar("Result")
Value = TypeVar("Value")

SWITCH = "LMADAPT_CUDA_GRAPHS"  # With this variable set to 0, no graph is captured.
_CAPTURING = threading.Lock()  # A device has one stream for that.


class Graphed(Generic[Result]):
    """Calls a step. On CUDA its first call warms it up, and all later ones replay a graph of it.

    The step must not wait for the device, and must change nothing but tensors, in place. What it
    returns holds until its next call. A call with other shapes than the first runs by itself.
    """

    def __init__(
        self, step: Callable[..., Result], device: torch.device, enabled: bool = True
    ) -> None:
        self._step = step
        self._device = device
        self._backend: Any = torch.get_device_module(device)
        has_graphs = hasattr(self._backend, "CUDAGraph")
        self._is_enabled = enabled and has_graphs and os.environ.get(SWITCH) != "0"
        self._inputs: list[Tensor] | None = None
        self._captured: tuple[Any, Result] | None = None

    def __call__(self, *inputs: Tensor) -> Result:
        if not self._is_enabled:
            return self._step(*inputs)
        if self._inputs is None:
            self._inputs = [each.clone() for each in inputs]
            return self._aside(lambda: self._step(*inputs))
        if any(new.shape != own.shape for new, own in zip(inputs, self._inputs, strict=True)):
            return self._step(*inputs)
        for own, new in zip(self._inputs, inputs, strict=True):
            own.copy_(new)
        if self._captured is None:
            try:
                self._captured = self._aside(self._capture)
            except RuntimeError as error:  # No captured work has run, so the step can start anew.
                self._is_enabled = False
                cause = str(error).strip().partition("\n")[0]
                notice(f"a CUDA graph could not be captured ({cause}), so this will be slower.")
                return self._step(*inputs)
        graph, result = self._captured
        with self._backend.device(self._device):
            graph.replay()
        return result

    def repeated(self: "Graphed[Tensor]") -> Iterator[Tensor]:
        """Yields a copy of the result of each call, without end, for a step that has no inputs."""
        while True:
            yield self().clone()

    def _capture(self) -> tuple[Any, Result]:
        graph = self._backend.CUDAGraph()
        stream = _side_stream(self._device)
        with self._backend.graph(graph, stream=stream, capture_error_mode="thread_local"):
            return graph, self._step(*(self._inputs or ()))

    def _aside(self, work: Callable[[], Value]) -> Value:
        """Does the work on the stream for captures, in its turn among the caller's other work."""
        start_kernels()
        backend = self._backend
        own = backend.current_stream(self._device)
        side = _side_stream(self._device)
        with _CAPTURING, backend.device(self._device), backend.stream(side):
            side.wait_stream(own)
            try:
                return work()
            finally:
                own.wait_stream(side)


@cache
def _side_stream(device: torch.device) -> Any:
    return torch.get_device_module(device).Stream(device)
