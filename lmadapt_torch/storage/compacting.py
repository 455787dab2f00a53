"""Packing the tables of a model that was stored in format 1."""

from dataclasses import replace
from typing import TypeVar

from lmadapt_torch.distributed import Workspace, key_table, packed
from lmadapt_torch.tensors import KeyTable, SampledMatrix, map_leaves

Tree = TypeVar("Tree")


def compacted(model: Tree, workspace: Workspace) -> Tree:
    """The same scores, from about as few bytes as training now takes."""

    def pack(table: SampledMatrix) -> SampledMatrix:
        is_packed = table.sparse.heads is not None
        return table if is_packed else replace(table, sparse=packed(table.sparse, workspace))

    model = map_leaves(
        lambda table: key_table(table.keys, workspace, len(table.levels)), model, KeyTable
    )
    return map_leaves(pack, model, SampledMatrix)
