"""The host's memory: how much is left, how its allocator is set up, and giving pages back."""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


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
