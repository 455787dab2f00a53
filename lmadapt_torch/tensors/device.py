"""Choosing a device, and transfers between it and the host."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from lmadapt_torch.errors import LmadaptError

Device = torch.device | str
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def choose_device(name: Device | None = None, *, check: bool = True) -> torch.device:
    """The named device; with no name, CUDA when available, else the CPU.

    The check puts a tensor there. A rank skips it, since `cuda` means GPU 0 until it has its own.
    """
    if name is None:
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        device = torch.device(name)
        if check:
            torch.zeros(1, dtype=torch.float64, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        found = ", ".join(["cpu", *(f"cuda:{n}" for n in range(torch.cuda.device_count()))])
        raise LmadaptError(
            f"the device '{name}' is not available. Give --device one of: {found}."
        ) from error
    return device


def free_memory(device: torch.device) -> int | None:
    """Bytes, with those that torch has cached. A host can be asked for more than it has: None."""
    module = torch.get_device_module(device)
    if not hasattr(module, "mem_get_info"):
        return None
    cached = module.memory_reserved(device) - module.memory_allocated(device)
    return int(module.mem_get_info(device)[0] + cached)


def peak_memory(device: torch.device) -> int:
    """The most bytes that this process has held there; 0 where the system does not say."""
    if hasattr(module := torch.get_device_module(device), "max_memory_allocated"):
        return int(module.max_memory_allocated(device))
    if sys.platform == "win32":
        return 0
    import resource

    most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return most if sys.platform == "darwin" else most * 1024


def synchronise(device: torch.device) -> None:
    """Wait for a GPU's queued work, before reading a clock."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)


def batch_size(device: torch.device, on_cpu: int) -> int:
    """A CPU wants batches that stay in its cache; an accelerator wants few, large ones."""
    return on_cpu if device.type == "cpu" else on_cpu * 16


def work_size(device: torch.device, on_cpu: int, item_bytes: int) -> int:
    """`batch_size`, cut so that a batch of such items takes at most half of the free memory."""
    size = batch_size(device, on_cpu)
    free = free_memory(device)
    return size if free is None else max(1, min(size, free // (2 * item_bytes)))


def has_avx(device: torch.device) -> bool:
    """Whether it is a CPU with AVX2 or later, for which torch has fast low-precision kernels."""
    return device.type == "cpu" and torch.backends.cpu.get_cpu_capability().startswith("AVX")


def inference_dtype(device: torch.device) -> torch.dtype:
    """The type for a recogniser's weights. CUDA has fast half precision, and most CPUs have not."""
    return torch.float16 if device.type == "cuda" else torch.float32


def from_host(values: ArrayLike, device: Device = "cpu") -> Tensor:
    """A tensor of anything that numpy reads, without a copy where that is safe."""
    return torch.from_numpy(np.require(values, requirements=["C", "W"])).to(device)


def to_host(values: Tensor) -> NDArray[Any]:
    return values.detach().cpu().numpy()


def without_autograd(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorates a method of many small operations, of an object with a `device`.

    Inference mode saves a fifth of their time. Backends written in Python cannot enter it.
    """

    @wraps(method)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        owner: Any = args[0]
        with torch.inference_mode() if owner.device.type in ("cpu", "cuda") else torch.no_grad():
            return method(*args, **kwargs)

    return wrapped
