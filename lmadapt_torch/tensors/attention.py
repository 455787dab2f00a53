"""Cross-attention in a decoding step: a few queries over each of several long, fixed sequences.

Its time goes into reading the keys and values, and not into arithmetic.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple, Protocol

import torch
from torch import Tensor
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.nn.functional import embedding_bag, scaled_dot_product_attention

from lmadapt_torch.tensors.device import has_avx

# From a layer's number and its queries [rows, heads, size] to its output [rows, heads, size].
Attend = Callable[[int, Tensor], Tensor]


class MemoryShape(NamedTuple):
    layers: int
    sequences: int
    heads: int
    length: int
    size: int  # of a head


class AttentionMemory(Protocol):
    """The keys and values of all layers."""

    def put(self, layer: int, sequences: slice, keys: Tensor, values: Tensor) -> None:
        """Stores keys and values [sequences, heads, length, size]."""

    def keep(self, sequences: Tensor) -> None:
        """Drops all other sequences, and numbers these from 0."""

    def reader(self, sequences: Tensor, width: int) -> Attend:
        """The attention of rows to the sorted sequences [rows]. None has over `width` of them."""


def without_plans(device: torch.device) -> AbstractContextManager[None]:
    """Keeps attention from cuDNN, which makes a plan for each new shape."""
    kernels = [SDPBackend.FLASH_ATTENTION, SDPBackend.EFFICIENT_ATTENTION, SDPBackend.MATH]
    return sdpa_kernel(kernels) if device.type == "cuda" else nullcontext()


def attention_memory(
    shape: MemoryShape, dtype: torch.dtype, device: torch.device
) -> AttentionMemory:
    kind = BagMemory if has_avx(device) else BatchMemory
    return kind(shape, dtype, device)


class BatchMemory:
    """Pads each sequence's queries to one width, for torch's fused attention."""

    def __init__(self, shape: MemoryShape, dtype: torch.dtype, device: torch.device) -> None:
        self._layers = [
            torch.empty((2, *shape[1:]), dtype=dtype, device=device) for _ in range(shape.layers)
        ]

    def put(self, layer: int, sequences: slice, keys: Tensor, values: Tensor) -> None:
        self._layers[layer][0, sequences] = keys
        self._layers[layer][1, sequences] = values

    def keep(self, sequences: Tensor) -> None:
        for number, layer in enumerate(self._layers):  # singly, so that memory does not double
            self._layers[number] = layer.index_select(1, sequences)

    def reader(self, sequences: Tensor, width: int) -> Attend:
        rows = torch.arange(len(sequences), device=sequences.device)
        cells = sequences * width + rows - torch.searchsorted(sequences, sequences)

        def attend(layer: int, queries: Tensor) -> Tensor:
            keys, values = self._layers[layer]
            padded = keys.new_zeros((len(keys) * width, *queries.shape[1:]))
            padded.index_copy_(0, cells, queries.to(keys.dtype))
            padded = torch.unflatten(padded, 0, (-1, width)).transpose(1, 2)
            mixed = scaled_dot_product_attention(padded, keys, values).transpose(1, 2)
            return mixed.flatten(0, 1).index_select(0, cells).to(queries.dtype)

        return attend


class BagMemory:
    """Attention by `embedding_bag`: both products are weighted sums of a table's rows.

    With AVX it reads half precision at full speed, as no matrix product does, and needs no padding.
    """

    def __init__(self, shape: MemoryShape, dtype: torch.dtype, device: torch.device) -> None:
        layers, sequences, heads, length, size = shape
        self._shape = shape
        self._keys = torch.empty((layers, sequences, heads, size, length), dtype=dtype)
        self._values = torch.empty((layers, sequences, heads, length, size), dtype=dtype)
        self._places = torch.arange(sequences)  # in the tables, which never shrink

    def put(self, layer: int, sequences: slice, keys: Tensor, values: Tensor) -> None:
        self._keys[layer, sequences] = keys.to(self._keys.dtype).contiguous().mT
        self._values[layer, sequences] = values

    def keep(self, sequences: Tensor) -> None:
        self._places = self._places.index_select(0, sequences)

    def reader(self, sequences: Tensor, width: int) -> Attend:
        _, _, heads, length, size = self._shape
        # Head by head, so that a sequence's rows follow each other while its table is in the cache.
        tables = self._places.index_select(0, sequences) * heads + torch.arange(heads)[:, None]
        over_keys = _weighted_sums(tables.flatten(), size)
        over_values = _weighted_sums(tables.flatten(), length)

        def attend(layer: int, queries: Tensor) -> Tensor:
            scaled = (queries.transpose(0, 1) * size**-0.5).to(self._keys.dtype)
            weights = over_keys(self._keys[layer], scaled).softmax(1)
            mixed = over_values(self._values[layer], weights)
            return mixed.view(heads, -1, size).transpose(0, 1).to(queries.dtype)

        return attend


def _weighted_sums(numbers: Tensor, height: int) -> Callable[[Tensor, Tensor], Tensor]:
    """Sums [bags, columns] of the tables [..., height, columns] that have these numbers [bags]."""
    rows = (numbers.int()[:, None] * height + torch.arange(height, dtype=torch.int32)).flatten()
    offsets = torch.arange(len(numbers) + 1, dtype=torch.int32) * height

    def sums(tables: Tensor, weights: Tensor) -> Tensor:
        return embedding_bag(
            rows,
            tables.flatten(0, -2),
            offsets,
            mode="sum",
            per_sample_weights=weights.flatten(),
            include_last_offset=True,
        )

    return sums
