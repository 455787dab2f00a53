"""Hashes of the text that a sequence of labels spells, so that equal prefixes can merge."""

import re
from dataclasses import dataclass
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.search.labels import Labels
from lmadapt_torch.tensors import POLYNOMIAL_BASE, from_host, take


@dataclass(frozen=True)
class PrefixHashes:
    """A polynomial hash of the text's bytes, with runs of spaces collapsed.

    The tables are [2 * labels]: after a letter, and then after a space or at the start.
    """

    multipliers: Tensor
    addends: Tensor
    next_tables: Tensor  # the offset of the table for the next label

    @staticmethod
    def of(labels: Labels, by_label: bool, device: torch.device) -> "PrefixHashes":
        """`by_label` keeps apart the segmentations of one text, for a model that scores them."""
        rows = []
        for after_space in (False, True):
            for number, text in enumerate(labels.spellings):
                text = re.sub(b" +", b" ", text.lstrip(b" ") if after_space else text)
                symbols = list(text)
                if by_label and labels.spellings[number]:
                    symbols = [256 + number]  # past every byte
                addend = reduce(
                    lambda total, symbol: total * POLYNOMIAL_BASE + symbol + 1, symbols, 0
                )
                spaced = by_label or (text.endswith(b" ") if text else after_space)
                rows.append(
                    [POLYNOMIAL_BASE ** len(symbols) % 2**64, addend % 2**64, spaced * len(labels)]
                )
        return PrefixHashes(*from_host(np.array(rows, np.uint64).view(np.int64).T, device))

    @property
    def at_start(self) -> int:
        return len(self.addends) // 2

    def extend(self, hashes: Tensor, tables: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        cells = tables + labels
        extended = hashes.mul(take(self.multipliers, cells)).add_(take(self.addends, cells))
        return extended, take(self.next_tables, cells)

    def close(self, hashes: Tensor, tables: Tensor) -> Tensor:
        """Appends a space to the hashed texts that do not end in one."""
        return hashes.where(tables > 0, hashes * POLYNOMIAL_BASE + (ord(" ") + 1))
