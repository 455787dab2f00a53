"""Building the hash table of a table of keys, a span of slots at a time."""

import torch
from torch import Tensor

from lmadapt_torch.distributed.workspace import Workspace
from lmadapt_torch.tensors import KeyTable, take, where_true
from lmadapt_torch.tensors.key_table import N_LEVELS, fill_slots, home_slots, level_size

_BYTES_PER_SLOT = 12  # with the ids that collide, and a copy


def key_table(keys: Tensor, workspace: Workspace, n_levels: int = N_LEVELS) -> KeyTable:
    """What `KeyTable.build` gives. Fewer levels take less room, and leave more to bisection."""
    levels = []
    waiting = None
    for level in range(n_levels):
        slots, waiting = _level(keys, waiting, level, workspace)
        levels.append(slots)
    return KeyTable(keys, tuple(levels))


def _level(keys: Tensor, ids: Tensor | None, level: int, workspace: Workspace) -> list[Tensor]:
    """The slots, and the sorted ids that collided."""
    count = len(keys if ids is None else ids)
    device = workspace.device
    size = level_size(count, level)
    spans = workspace.chunks(size, _BYTES_PER_SLOT)
    if len(spans) == 1:
        return workspace.concat(
            lambda span: fill_slots(keys, ids, level, size, span, device), spans
        )
    (slots,) = workspace.concat(
        lambda span: fill_slots(keys, ids, level, size, span, device)[:1], spans, serial=True
    )

    def collided(part: slice) -> list[Tensor]:
        own = torch.arange(part.start, part.stop, dtype=torch.int32, device=device)
        own = own if ids is None else take(ids, own)
        held = take(slots, home_slots(take(keys, own), level, size)).abs_()
        return [take(own, where_true(held != own))]

    return [slots, *workspace.concat(collided, workspace.partitions(count))]
