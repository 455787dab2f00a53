"""Choosing a device, and transfers between it and the host."""

import warnings
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, notice

Device = torch.device | str
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def choose_device(name: Device | None = None, *, check: bool = True) -> torch.device:
    """The named device; with no name, CUDA if it works, else the CPU.

    The check puts a tensor there. A rank skips it, since `cuda` means GPU 0 until it has its own.
    """
    if name is None:
        has_gpu = _has_usable_gpu() if check else torch.cuda.is_available()
        return torch.device("cuda" if has_gpu else "cpu")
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


@cache
def _has_usable_gpu() -> bool:
    """A GPU that is too old for this build of torch, or whose driver is, gets a notice."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            if torch.cuda.is_available():
                return bool(torch.ones(1, device="cuda").add_(1))
            causes = [str(each.message) for each in caught]
        except RuntimeError as error:
            causes = [*(str(each.message) for each in caught), str(error)]
    if causes:
        cause = " ".join(causes[0].split())
        notice(
            f"torch {torch.__version__} cannot use this machine's GPU, so the CPU is used. Install "
            f"a build of torch for the card and its driver. torch says: {cause}"
        )
    return False


def synchronise(device: torch.device) -> None:
    """Wait for a GPU's queued work, before reading a clock."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)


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
