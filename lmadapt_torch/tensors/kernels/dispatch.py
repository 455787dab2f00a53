"""Choosing between a kernel and its twin, so that no caller has to."""

import time
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from functools import wraps
from importlib import import_module
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from lmadapt_torch.errors import is_out_of_memory, notice
from lmadapt_torch.tensors.tree import fields_of

Twin = TypeVar("Twin", bound=Callable[..., Any])

# Starting Triton takes about so many seconds, which a short job would never win back. So the twins
# run until they have taken as long, and a job loses at most that against the better choice.
START_SECONDS = 0.5


class Dispatcher:
    """Runs kernels where all of a call's tensors are on one GPU, and otherwise their twins.

    A method's object can also ask for the twin, by a false `suits_kernels`.
    """

    def __init__(self, start_seconds: float = START_SECONDS, device_type: str = "cuda") -> None:
        self.seconds_to_start = start_seconds
        self.has_failed = False
        self._device_type = device_type

    def call(self, twin: Callable[..., Any], *args: Any) -> Any:
        tensors = _tensors(args)
        first = next(tensors)
        if (
            self.has_failed
            or first.device.type != self._device_type
            or any(tensor.device != first.device for tensor in tensors)
            or not getattr(args[0], "suits_kernels", True)
        ):
            return twin(*args)
        if self.seconds_to_start > 0:
            start = time.perf_counter()
            result = twin(*args)
            self.seconds_to_start -= time.perf_counter() - start
            return result
        try:
            with torch.cuda.device_of(first):
                return kernel_of(twin)(*args)
        except Exception as error:  # Triton, its C compiler and the driver each raise their own
            if is_out_of_memory(error):
                raise
            self.has_failed = True
            cause = (str(error).strip().splitlines() or [type(error).__name__])[-1]
            notice(f"Triton cannot run here ({cause}), so some work on the GPU will be slower.")
        return twin(*args)


DISPATCHER = Dispatcher()


def start_kernels() -> None:
    """Has kernels run from their next call on. A graph would keep a twin that it had captured."""
    DISPATCHER.seconds_to_start = 0


def with_kernel(twin: Twin) -> Twin:
    """Decorates a twin, which takes no keywords. It must be safe to call after its kernel fails."""

    @wraps(twin)
    def either(*args: Any) -> Any:
        # torch.compile makes its own kernels of the twin.
        return twin(*args) if torch.compiler.is_compiling() else DISPATCHER.call(twin, *args)

    return cast(Twin, either)


def kernel_of(twin: Callable[..., Any]) -> Callable[..., Any]:
    """The function that launches a twin's kernel. It has the twin's name, and so has its module."""
    module = import_module(f"{__package__}.{twin.__module__.rpartition('.')[2]}")
    return cast(Callable[..., Any], getattr(module, twin.__name__.lstrip("_")))


def _tensors(node: Any) -> Iterator[Tensor]:
    if isinstance(node, Tensor):
        yield node
    elif isinstance(node, tuple):
        for child in node:
            yield from _tensors(child)
    elif is_dataclass(node):
        yield from _tensors(tuple(fields_of(node).values()))
