"""64-bit hashes of sequences of ids, by wrapping multiplication.

Stored models hold such hashes, so the constants and formulas are part of the stored format.
"""

import torch
from torch import Tensor

POLYNOMIAL_BASE = 0x2545F4914F6CDD1D
MIXING_MULTIPLIER = -0x40A7B892E31B1A47


def hash_combine(hashes: Tensor, ids: Tensor) -> Tensor:
    """The hash of each sequence with one more id: multiply, xor-shift, multiply."""
    mixed = (hashes * POLYNOMIAL_BASE).add_(ids).mul_(MIXING_MULTIPLIER)
    return mixed.bitwise_xor_(mixed >> 31).mul_(MIXING_MULTIPLIER)


def with_owners(hashes: Tensor, owners: Tensor) -> Tensor:
    """Hashes that are kept apart by an owner, such as a document. Owner 0 changes nothing."""
    return torch.add(hashes, owners, alpha=POLYNOMIAL_BASE)
