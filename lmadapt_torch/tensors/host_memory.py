"""How the host's allocator is set up, and giving its free pages back."""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache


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
