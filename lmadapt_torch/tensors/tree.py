"""Nested frozen dataclasses of tensors."""

import dataclasses
from typing import Any, Self

from torch import Tensor

from lmadapt_torch.tensors.device import Device


class TensorTree:
    """Gives `.to(device)` to a dataclass whose fields hold tensors, tuples, dicts or more trees."""

    def to(self, device: Device) -> Self:
        moved: Self = _move(self, device, {})
        return moved


def _move(node: Any, device: Device, seen: dict[int, Any]) -> Any:
    """A node that stands in two places is moved once, and stays shared."""
    if id(node) not in seen:
        moved = node
        if isinstance(node, Tensor):
            moved = node.to(device)
        elif isinstance(node, tuple):
            moved = tuple(_move(child, device, seen) for child in node)
        elif isinstance(node, dict):
            moved = {name: _move(child, device, seen) for name, child in node.items()}
        elif isinstance(node, TensorTree):
            moved = type(node)(**_move(fields_of(node), device, seen))
        seen[id(node)] = (node, moved)  # holding the node keeps its id from being used again
    return seen[id(node)][1]


def fields_of(node: Any) -> dict[str, Any]:
    return {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
