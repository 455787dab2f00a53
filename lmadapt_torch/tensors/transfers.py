"""Large copies between the host and a device, through pinned memory."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.tensors.device import to_host
from lmadapt_torch.tensors.ragged import slices
from lmadapt_torch.tensors.threads import map_ahead

PIECE_BYTES = 1 << 24
_THREADS = 4


def pinned(parts: Sequence[NDArray[np.uint8]], device: torch.device) -> Tensor:
    """The bytes joined on the host, where the device can fetch them."""
    joined = host_buffer(sum(map(len, parts)), device)
    np.concatenate(parts, out=joined.numpy())
    return joined


def host_buffer(n_bytes: int, device: torch.device) -> Tensor:
    """Bytes on the host, which are pinned for a GPU. torch uses them again once they are freed."""
    if device.type != "cuda":
        return torch.empty(n_bytes, dtype=torch.uint8)
    with torch.cuda.device(device):  # a new thread would otherwise open the first GPU
        return torch.empty(n_bytes, dtype=torch.uint8, pin_memory=True)


def uploaded(values: Tensor, device: torch.device) -> Tensor:
    """The values on the device. The host does not wait for pinned ones, nor for many others.

    Threads copy those into pinned pieces, which is several times as fast as the driver is alone.
    """
    if not values.is_cpu or device.type != "cuda":
        return values.to(device)
    if values.nbytes <= PIECE_BYTES or values.is_pinned() or not values.is_contiguous():
        return values.to(device, non_blocking=values.is_pinned())
    result = torch.empty_like(values, device=device)
    source, target = (each.view(-1).view(torch.uint8) for each in (values, result))
    parts = slices(len(source), PIECE_BYTES)
    pieces = map_ahead(lambda part: pinned([source[part].numpy()], device), parts, workers=_THREADS)
    for part, piece in zip(parts, pieces, strict=True):
        target[part].copy_(piece, non_blocking=True)
    return result


def downloaded(values: Tensor) -> Iterator[NDArray[np.uint8]]:
    """The bytes of a tensor on the host, a piece at a time."""
    flat = values.reshape(-1)
    for part in slices(len(flat), max(1, PIECE_BYTES // flat.itemsize)):
        piece = flat[part]
        if piece.is_cuda:
            piece = host_buffer(piece.nbytes, piece.device).view(piece.dtype).copy_(piece)
        yield np.ascontiguousarray(to_host(piece)).view(np.uint8)
