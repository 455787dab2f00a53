"""Dataclasses of tensors to JSON and named tensors, and back, by the keys in `schema`.

Decoding follows the type annotations of the classes, so a file never chooses what code runs.
"""

import dataclasses
import types
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter
from torch import Tensor

from lmadapt_torch.settings import Settings
from lmadapt_torch.storage.schema import KEYS, REGISTRIES, Keys
from lmadapt_torch.tensors import fields_of


def encode(root: Any, keys: Keys | None = None) -> tuple[Any, dict[str, Tensor]]:
    """The JSON value of `root`, in which each tensor is its name, and those tensors.

    `keys` are the root's, if the schema does not list its class. A shared tensor is stored once.
    """
    kinds = {cls: name for registry in REGISTRIES.values() for name, cls in registry.items()}
    names: dict[int, str] = {}
    tensors: dict[str, Tensor] = {}

    def visit(node: Any, path: str) -> Any:
        if isinstance(node, Tensor):
            if names.setdefault(id(node), path) == path:
                tensors[path] = node
            return names[id(node)]
        if isinstance(node, Settings):
            return node.to_stored()
        if isinstance(node, tuple):
            return [visit(child, f"{path}.{number}") for number, child in enumerate(node)]
        if isinstance(node, dict):
            return {
                name: visit(child, f"{path}.{name}".lstrip(".")) for name, child in node.items()
            }
        if dataclasses.is_dataclass(node):
            key_of = keys if keys and node is root else _keys_of(type(node))
            kind = {"kind": kinds[type(node)]} if type(node) in kinds else {}
            return visit(
                kind | {key: getattr(node, name) for name, key in _in_order(node, key_of)}, path
            )
        return node

    return visit(root, ""), tensors


def _in_order(node: Any, keys: Keys) -> list[tuple[str, str]]:
    return [(name, keys[name]) for name in fields_of(node) if name in keys]


def decode(hint: Any, value: Any, tensors: Mapping[str, Tensor], keys: Keys | None = None) -> Any:
    """The object of type `hint` that `encode` turned into this value."""
    origin = typing.get_origin(hint)
    inner = typing.get_args(hint)
    if hint is Tensor:
        return tensors[value]
    if origin is types.UnionType:  # `X | None`, or `Tensor | X` with or without None
        is_second = inner[0] is Tensor and isinstance(value, dict)
        return None if value is None else decode(inner[is_second], value, tensors)
    if origin is tuple:
        return tuple(decode(inner[0], child, tensors) for child in value)
    if origin is dict:
        return {name: decode(inner[1], child, tensors) for name, child in value.items()}
    if not isinstance(hint, type):
        return TypeAdapter(hint).validate_python(value)
    for base, registry in REGISTRIES.items():
        if issubclass(hint, base):
            value = dict(value)
            hint = registry[value.pop("kind")]
    if not dataclasses.is_dataclass(hint):
        return TypeAdapter(hint).validate_python(value)
    cls: Any = hint
    hints = typing.get_type_hints(cls)
    field_of = {key: name for name, key in (keys or _keys_of(cls)).items()}
    fields = {field_of[key]: child for key, child in value.items()}
    return cls(**{name: decode(hints[name], child, tensors) for name, child in fields.items()})


def _keys_of(cls: type) -> Keys:
    return KEYS.get(cls) or {field.name: field.name for field in dataclasses.fields(cls)}
