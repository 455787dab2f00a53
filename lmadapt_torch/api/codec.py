"""Dataclasses of tensors to JSON and named tensors, and back.

Decoding follows the type annotations of the classes, so a file never chooses what code runs.
Field names are therefore part of the stored format.
"""

import dataclasses
import types
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter
from torch import Tensor

from lmadapt_torch.adapt import ADAPTERS, MIXERS, Adapter, Mixer
from lmadapt_torch.retrieval import RANKERS, Ranker
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import fields_of

_KINDS: dict[type, Mapping[str, type]] = {Adapter: ADAPTERS, Mixer: MIXERS, Ranker: RANKERS}
_KIND_NAMES = {kind: name for kinds in _KINDS.values() for name, kind in kinds.items()}


def encode(root: Any) -> tuple[Any, dict[str, Tensor]]:
    """The JSON value of `root`, in which each tensor is its name, and those tensors."""
    names: dict[int, str] = {}
    tensors: dict[str, Tensor] = {}

    def visit(node: Any, path: str) -> Any:
        if isinstance(node, Tensor):
            if names.setdefault(id(node), path) == path:
                tensors[path] = node.contiguous().cpu()
            return names[id(node)]
        if isinstance(node, Settings):
            return node.model_dump(mode="json")
        if isinstance(node, tuple):
            return [visit(child, f"{path}.{number}") for number, child in enumerate(node)]
        if isinstance(node, dict):
            return {
                name: visit(child, f"{path}.{name}".lstrip(".")) for name, child in node.items()
            }
        if dataclasses.is_dataclass(node):
            kind = {"kind": _KIND_NAMES[type(node)]} if type(node) in _KIND_NAMES else {}
            return visit(kind | fields_of(node), path)
        return node

    return visit(root, ""), _apart(tensors)


def _apart(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """With a copy for each that shares memory with another, which safetensors refuses."""
    copies, end = {}, 0
    for name, tensor in sorted(tensors.items(), key=lambda item: item[1].data_ptr()):
        if tensor.data_ptr() < end:
            copies[name] = tensor.clone()
        end = max(end, tensor.data_ptr() + tensor.nbytes)
    return tensors | copies


def decode(hint: Any, value: Any, tensors: Mapping[str, Tensor]) -> Any:
    """The object of type `hint` that `encode` turned into this value."""
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if hint is Tensor:
        return tensors[value]
    if origin is types.UnionType:  # only ever `X | None`
        return None if value is None else decode(inner[0], value, tensors)
    if origin is tuple:
        return tuple(decode(inner[0], child, tensors) for child in value)
    if origin is dict:
        return {name: decode(inner[1], child, tensors) for name, child in value.items()}
    if hint in _KINDS:
        hint = _KINDS[hint][value["kind"]]
    if hint in _KIND_NAMES:
        value = {name: child for name, child in value.items() if name != "kind"}
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        hints = typing.get_type_hints(hint)
        return hint(**{name: decode(hints[name], child, tensors) for name, child in value.items()})
    return TypeAdapter(hint).validate_python(value)
