"""How alike two spellings are: 2 * their longest common subsequence / the sum of their lengths.

The subsequence is found a machine word at a time (Hyyrö 2004). A term's spelling is a bit mask for
each symbol, and for each symbol of the other spelling, with U = V & mask:

    V = (V + U) | (V - U)

V starts as all ones, and ends with a zero for each symbol in common.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmadapt_torch.correction.spellings import MAX_SYMBOLS, N_SYMBOLS, Spellings
from lmadapt_torch.tensors import expand_ranges, sort_keys, take, to_host

_ALL_ONES = (1 << MAX_SYMBOLS) - 1


@dataclass(frozen=True)
class Patterns:
    """The terms' side of a comparison."""

    masks: Tensor  # [terms * N_SYMBOLS] int32: a bit for each place where the symbol stands
    lengths: Tensor  # [terms]

    @staticmethod
    def of(spellings: Spellings) -> "Patterns":
        places, owners = expand_ranges(spellings.starts, spellings.lengths)
        bits = 1 << (places - take(spellings.starts, owners))
        cells = owners * N_SYMBOLS + take(spellings.symbols, places)
        masks = spellings.symbols.new_zeros(len(spellings) * N_SYMBOLS)
        return Patterns(masks.scatter_add_(0, cells, bits.int()), spellings.lengths)

    def similarities(self, terms: Tensor, others: Spellings) -> Tensor:
        """The similarity [pairs], from 0 to 1.

        It is of each of terms [pairs] with its spelling among the others.
        """
        totals = take(self.lengths, terms) + others.lengths
        return 2 * self.common_lengths(terms, others) / totals.clamp_(min=1)

    def common_lengths(self, terms: Tensor, others: Spellings) -> Tensor:
        """The lengths [pairs] of the longest common subsequences.

        The longest pairs come first, so that each step works on a prefix of them.
        """
        order = sort_keys(MAX_SYMBOLS - others.lengths)[1]
        starts = take(others.starts, order).int()
        rows = (take(terms, order) * N_SYMBOLS).int()
        n_longer = len(order) - torch.bincount(others.lengths).cumsum(0)
        state = torch.full_like(rows, _ALL_ONES)
        for place, count in enumerate(to_host(n_longer[:-1]).tolist()):
            symbols = take(others.symbols[place:], starts[:count])
            active = state[:count]
            matched = take(self.masks, symbols.add_(rows[:count])).bitwise_and_(active)
            rest = active - matched
            active.add_(matched).bitwise_or_(rest).bitwise_and_(_ALL_ONES)
        common = MAX_SYMBOLS - count_bits(state)
        return torch.empty_like(common).scatter_(0, order, common)


def count_bits(values: Tensor) -> Tensor:
    """The ones in each of some int32 values that are not negative."""
    values = values - ((values >> 1) & 0x55555555)
    values = (values & 0x33333333) + ((values >> 2) & 0x33333333)
    values = (values + (values >> 4)) & 0x0F0F0F0F
    return (values * 0x01010101) >> 24
