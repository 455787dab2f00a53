"""Putting a model on a device, within a limit on memory."""

from dataclasses import replace
from typing import Any, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.tensors import SampledMatrix, free_memory, map_leaves, subtrees
from lmadapt_torch.tensors.memory import USABLE_SHARE
from lmadapt_torch.tensors.transfers import uploaded

Tree = TypeVar("Tree")
_TABLE_SHARE = 0.5  # of a device's free memory, where no limit is given
_TABLE_SHARE_OF_LIMIT = 0.3


def placed(model: Tree, device: torch.device, memory: int | None = None) -> Tree:
    """The model on the device. If there is no room, the largest tables stay on the host.

    `memory` is the bytes that the model and work on it may take. By default it is what is free.
    """
    tables = {id(table): table for node in subtrees(model) for table in node.large_tables()}
    left_behind: set[int] = set()
    if (free := free_memory(device)) is not None:
        free += sum(table.nbytes for table in tables.values() if table.device.type == device.type)
        room = free * _TABLE_SHARE if memory is None else min(free, memory) * _TABLE_SHARE_OF_LIMIT
        for table in sorted(tables.values(), key=lambda table: table.nbytes):
            if table.nbytes > room:
                left_behind.add(id(table))
            else:
                room -= table.nbytes
                free -= table.nbytes * (memory is None)
        memory = min(int(free * USABLE_SHARE), memory or free)

    def moved(tensor: Tensor) -> Tensor:
        return tensor.cpu() if id(tensor) in left_behind else uploaded(tensor, device)

    return within(map_leaves(moved, model), memory)


def within(model: Tree, memory: int | None) -> Tree:
    """The model, with its batches and caches sized for so many bytes, or for any."""
    first: Any = next(node for node in subtrees(model) if isinstance(node, BackoffModel))
    cache_bytes = replace(first, memory=memory).cache_bytes
    model = map_leaves(lambda part: replace(part, memory=memory), model, BackoffModel)
    return map_leaves(lambda part: replace(part, cache_bytes=cache_bytes), model, SampledMatrix)
