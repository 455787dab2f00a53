"""Nested frozen dataclasses of tensors."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

from lmadapt_torch.tensors.device import Device
from lmadapt_torch.tensors.transfers import uploaded

Tree = TypeVar("Tree")


class TensorTree:
    """Gives `.to(device)` to a dataclass whose fields hold tensors, tuples, dicts or more trees."""

    def to(self, device: Device) -> Self:
        return to_device(self, device)

    def large_tables(self) -> list[Tensor]:
        """Those of its own tensors that may stay on the host, when the model is on a device.

        They are read only by `take`, by `find_sorted`, or a slice at a time.
        """
        return []

    def __getstate__(self) -> dict[str, Any]:
        """Only the fields are pickled, and no cached property."""
        return fields_of(self)


def to_device(tree: Tree, device: Device) -> Tree:
    return map_leaves(partial(uploaded, device=torch.device(device)), tree)


def map_leaves(work: Callable[[Any], Any], tree: Tree, kind: type = Tensor) -> Tree:
    """The tree with `work` done on each leaf of this kind. What was shared stays shared."""
    result: Tree = _mapped(tree, work, kind, {})
    return result


def _mapped(node: Any, work: Callable[[Any], Any], kind: type, seen: dict[int, Any]) -> Any:
    if id(node) not in seen:
        new = node
        if isinstance(node, kind):
            new = work(node)
        elif type(node) in (tuple, list):
            new = type(node)(_mapped(child, work, kind, seen) for child in node)
        elif isinstance(node, dict):
            new = {name: _mapped(child, work, kind, seen) for name, child in node.items()}
        elif isinstance(node, TensorTree):
            new = type(node)(**_mapped(fields_of(node), work, kind, seen))
        seen[id(node)] = (node, new)  # holding the node keeps its id from being used again
    return seen[id(node)][1]


def subtrees(tree: Any) -> Iterator[TensorTree]:
    """Every `TensorTree` in the tree, once for each place where it stands."""
    if isinstance(tree, TensorTree):
        yield tree
        tree = fields_of(tree)
    if isinstance(tree, dict | tuple | list):
        for child in tree.values() if isinstance(tree, dict) else tree:
            yield from subtrees(child)


def fields_of(node: Any) -> dict[str, Any]:
    return {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}


@dataclasses.dataclass(frozen=True)
class TensorSpec:
    """A placeholder in a tree, for a tensor whose bytes are stored or sent apart."""

    number: int
    dtype: Any
    shape: tuple[int, ...]


def flatten_tree(tree: Any) -> tuple[Any, list[Tensor]]:
    """The tree with a `TensorSpec` for each tensor, and those tensors."""
    tensors: list[Tensor] = []

    def blank(tensor: Tensor) -> TensorSpec:
        tensors.append(tensor)
        return TensorSpec(len(tensors) - 1, tensor.dtype, tuple(tensor.shape))

    return map_leaves(blank, tree), tensors
