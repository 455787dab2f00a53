"""Packing the tables of a model that was stored in format 1."""

from dataclasses import replace
from typing import Any, TypeVar

from lmadapt_torch.distributed import Workspace, key_table, packed
from lmadapt_torch.tensors import KeyTable, SampledMatrix, map_leaves

Tree = TypeVar("Tree")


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
