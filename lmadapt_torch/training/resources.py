"""What a run may use: its device, its process group, and its memory."""

import re
from dataclasses import dataclass

import torch

from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import free_memory
from lmadapt_torch.training.config import Config

_UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
_CHUNK_SHARE = 0.5  # of the limit; the rest is for Python, torch and reading a block of text
_SMALLEST_CHUNK = 1 << 16  # bytes


@dataclass(frozen=True)
class Resources:
    device: torch.device
    memory: int | None = None  # bytes for each rank, beyond the model
    group: ProcessGroup = SINGLE_PROCESS

    @property
    def chunk_bytes(self) -> int | None:
        """On a GPU, by default from half its free memory. That is rounded down to a power of two,
        so that a resumed run cuts the same chunks.
        """
        limit = self.memory
        if limit is None and (free := free_memory(self.device)) is not None:
            limit = 1 << free.bit_length() - 2
        return None if limit is None else max(_SMALLEST_CHUNK, int(limit * _CHUNK_SHARE))


def chunk_costs(config: Config) -> tuple[int, int]:
    """The bytes of working memory for each token of a chunk, and for each document."""
    if not config.adapters:
        return 30 + 20 * config.order, 0
    return 60 + 50 * config.order, 32 * config.topics.n_topics


def parse_size(size: int | str) -> int:
    """Bytes, from a number or from such as '512M' or '1.5GB'. Units are powers of 1024."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([kmgt]?)(?:i?b)?", str(size).strip().lower())
    if not found or len(found[1]) > 30:
        raise LmadaptError(f"--memory takes a size such as 800M or 16G, not '{size}'.")
    if (count := int(float(found[1]) * _UNITS[found[2]])) < _SMALLEST_CHUNK:
        raise LmadaptError(f"--memory {size} is only {count} bytes. Give a size such as 16G.")
    return count
