"""How much memory a device and the host have, and the size of a batch there."""

import ctypes
import os
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import torch

# Of a GPU's free memory. The rest is for fragmentation, and for NCCL's buffers.
USABLE_SHARE = 0.85
# An accelerator's batch takes at most this share of its free memory. Batches nest, so it is small.
_BATCH_SHARE = 0.25
# With more items than this, the offsets of a batch could overflow an int32.
MOST_ITEMS = 1 << 28
_LAUNCH_FACTOR = 16  # about how many items an accelerator works on in the time of a core's one

_capacities: dict[torch.device, int] = {}

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


@dataclass(frozen=True, eq=False)
class WorkLimit:
    """While this object lives, `work_size` keeps the batches on a device within so many bytes."""

    device: torch.device
    n_bytes: int

    def __post_init__(self) -> None:
        _limits.append(weakref.ref(self, _limits.remove))


_limits: list[weakref.ref[WorkLimit]] = []


def has_own_memory(device: torch.device) -> bool:
    """Whether it is an accelerator. A host has no such bound, as it can page memory out."""
    return hasattr(torch.get_device_module(device), "mem_get_info")


def held_memory(device: torch.device) -> int:
    """The bytes of this process's tensors on an accelerator."""
    return int(torch.get_device_module(device).memory_allocated(device))


def free_memory(device: torch.device) -> int | None:
    """The bytes that are free, with those that torch has cached; None for a host.

    This asks the driver, which is slow, so it is for the start of a job.
    """
    if not has_own_memory(device):
        return None
    module = torch.get_device_module(device)
    _capacities[_numbered(device)] = module.mem_get_info(device)[0] + module.memory_reserved(device)
    return spare_memory(device)


def spare_memory(device: torch.device) -> int:
    """An accelerator's `free_memory`, supposing that other programs hold what they held then."""
    if _numbered(device) not in _capacities:
        free_memory(device)
    return _capacities[_numbered(device)] - held_memory(device)


def peak_memory(device: torch.device) -> int:
    """The most bytes that this process has held there; 0 where the system does not say."""
    if has_own_memory(device):
        return int(torch.get_device_module(device).max_memory_allocated(device))
    if sys.platform == "win32":
        return 0
    import resource

    most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return most if sys.platform == "darwin" else most * 1024


def work_size(device: torch.device, on_cpu: int, item_bytes: int) -> int:
    """The items in a batch: what suits a CPU's cache, or what an accelerator has room for."""
    if not has_own_memory(device):
        return on_cpu
    room = int(spare_memory(device) * _BATCH_SHARE)
    for reference in _limits.copy():
        if (limit := reference()) and _numbered(limit.device) == _numbered(device):
            room = min(room, limit.n_bytes)
    return max(1, min(MOST_ITEMS, room // item_bytes))


def batch_size(device: torch.device, on_cpu: int, item_bytes: int | None = None) -> int:
    """The items in a batch that is bounded by more than the device's memory, such as by the host's.

    An accelerator takes a fixed multiple of a CPU's, or as many items of so many bytes as fit in
    half of its free memory.
    """
    size = on_cpu if device.type == "cpu" else on_cpu * _LAUNCH_FACTOR
    if item_bytes is None or (free := free_memory(device)) is None:
        return size
    return max(1, min(size, free // (2 * item_bytes)))


def _numbered(device: torch.device) -> torch.device:
    """`cuda` without a number is the current one."""
    if device.type == "cuda" and device.index is None:
        return torch.device("cuda", torch.cuda.current_device())
    return device


def available_host_memory() -> int:
    """The bytes that the machine can spare, within the limits of a container or a SLURM job."""
    import psutil

    own = psutil.Process().memory_info().rss
    return max(0, min([psutil.virtual_memory().available, *(n - own for n in _cgroup_limits())]))


def _cgroup_limits() -> Iterator[int]:
    """The limits on memory of this process's control groups, and of those above them."""
    for line in _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else ():
        _, controller, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        file = "memory.limit_in_bytes" if controller else "memory.max"  # of versions 1 and 2
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # it has no such file, or "max" for no limit
                yield int((_CGROUPS / controller / folder / file).read_text())


@cache
def _malloc_trim() -> Callable[[int], int] | None:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_free_memory() -> None:
    """glibc keeps freed blocks of a few megabytes, and after work by partitions they add up."""
    if (trim := _malloc_trim()) is not None:
        trim(0)


def prefer_huge_pages() -> None:
    """Have torch ask Linux for huge pages, as numpy does: look-ups in large tables run faster.

    torch reads the variable at its first allocation. A value that the user has set stands.
    """
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")


prefer_huge_pages()
