"""The limit on memory, and what a chunk of text costs of it."""

import re

import torch

from lmadapt_torch.distributed import ProcessGroup
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import free_memory
from lmadapt_torch.tensors.host_memory import available_host_memory
from lmadapt_torch.tensors.memory import USABLE_SHARE
from lmadapt_torch.training.config import Config

_UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
_SHARE_OF_HOST = 0.4  # a table is held twice while its pieces are joined
_SMALLEST_CHUNK = 1 << 16  # bytes


def default_memory(device: torch.device) -> int | None:
    """Most of what a GPU has free, and no limit on a host.

    It is rounded down coarsely, so that a resumed run cuts the same chunks.
    """
    if (free := free_memory(device)) is None:
        return None
    step = 1 << max(0, free.bit_length() - 4)
    return int(free // step * step * USABLE_SHARE)


def default_host_memory(group: ProcessGroup) -> int:
    """What each rank may keep on the host when its GPU is full."""
    return int(available_host_memory() * _SHARE_OF_HOST) // len(group.neighbours)


def chunk_costs(config: Config) -> tuple[int, int]:
    """The bytes of working memory for each token of a chunk, and for each document."""
    if not config.adapters:
        return 30 + 20 * config.order, 0
    for_counts = 60 + 50 * config.order
    topics = config.topics
    if topics.is_sparse:
        n_slots = min(topics.topics_per_word, topics.count)
        return max(for_counts, 60 + 2 * n_slots), 64 * n_slots
    return for_counts, 32 * topics.count


def parse_size(size: int | str) -> int:
    """Bytes, from a number or from such as '512M' or '1.5GB'. Units are powers of 1024."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([kmgt]?)(?:i?b)?", str(size).strip().lower())
    if not found or len(found[1]) > 30:
        raise LmadaptError(f"--memory takes a size such as 800M or 16G, not '{size}'.")
    if (count := int(float(found[1]) * _UNITS[found[2]])) < _SMALLEST_CHUNK:
        raise LmadaptError(f"--memory {size} is only {count} bytes. Give a size such as 16G.")
    return count
