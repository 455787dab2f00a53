"""Large copies between the host and a device, through pinned memory, which need no waiting."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor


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
    """The values on the device. If they are pinned, the host goes on while they are copied."""
    return values.to(device, non_blocking=True)
