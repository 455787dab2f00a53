"""Bringing a model of an older format up to the current one, and packing its tables."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from torch import Tensor

from lmadapt_torch.distributed import Workspace, key_table, packed
from lmadapt_torch.tensors import KeyTable, SampledMatrix, map_leaves

FORMAT_VERSION = 2
_CSR_KEYS = {"offsets", "columns", "values", "width"}

Tree = TypeVar("Tree")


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


def compacted(model: Tree, workspace: Workspace) -> Tree:
    """The same scores, from about as few bytes as training now takes."""
    done: dict[int, Any] = {}  # by a tensor's id: once loaded, a shared table is several objects

    def rehashed(table: KeyTable) -> Any:
        if id(table.keys) not in done:
            done[id(table.keys)] = key_table(table.keys, workspace, len(table.levels))
        return done[id(table.keys)]

    def repacked(table: SampledMatrix) -> Any:
        if table.sparse.heads is not None:
            return table
        if id(table.sparse.values) not in done:
            done[id(table.sparse.values)] = replace(table, sparse=packed(table.sparse, workspace))
        return done[id(table.sparse.values)]

    return map_leaves(repacked, map_leaves(rehashed, model, KeyTable), SampledMatrix)
