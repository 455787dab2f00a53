"""Bringing a folder of an older format version up to the current one, as it is loaded."""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch import Tensor

FORMAT_VERSION = 2
_CSR_KEYS = {"offsets", "columns", "values", "width"}


class Contents(NamedTuple):
    """A folder before any class is built from it. A migration sees only stored keys."""

    format: str  # `FolderFormat.name`
    structure: Any  # JSON, in which a tensor is its name
    tensors: dict[str, Tensor]


def _to_packed_rows(contents: Contents) -> Contents:
    """Version 2 lets sparse tables have heads and narrow types, and hash levels any size.

    A version 1 table is such a table without heads, so no tensor changes, and all stay mapped.
    """

    def visit(node: Any, key: str = "") -> Any:
        if isinstance(node, list):
            return [visit(child) for child in node]
        if not isinstance(node, dict):
            return node
        if key in ("sparse", "postings", "articles") and node.keys() == _CSR_KEYS:
            return node | {"heads": None, "bases": None}
        return {name: visit(child, name) for name, child in node.items()}

    return contents._replace(structure=visit(contents.structure))


# By version: the step from that version to the next.
MIGRATIONS: dict[int, Callable[[Contents], Contents]] = {1: _to_packed_rows}


def migrate(contents: Contents, version: int) -> Contents:
    for step in range(version, FORMAT_VERSION):
        contents = MIGRATIONS[step](contents)
    return contents
