"""Bringing a folder of an older format version up to the current one, as it is loaded."""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch import Tensor

FORMAT_VERSION = 1


class Contents(NamedTuple):
    """A folder before any class is built from it. A migration sees only stored keys."""

    format: str  # `FolderFormat.name`
    structure: Any  # JSON, in which a tensor is its name
    tensors: dict[str, Tensor]


# By version: the step from that version to the next.
MIGRATIONS: dict[int, Callable[[Contents], Contents]] = {}


def migrate(contents: Contents, version: int) -> Contents:
    for step in range(version, FORMAT_VERSION):
        contents = MIGRATIONS[step](contents)
    return contents
