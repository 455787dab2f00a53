"""Counts by hashed key: stored, and running along a text with exponential decay."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.tensors import (
    FEW_QUERIES,
    KeyTable,
    TensorTree,
    decayed_sums,
    find_sorted,
    merge_sorted,
    run_offsets,
    run_starts,
    segment_sum,
    sort_hashes,
    sorted_unique,
    take,
    take_or_zero,
    unique_inverse,
    where_true,
)

_SHORT_TEXT = 96  # tokens


class KeyFilter(NamedTuple):
    """A one-hash Bloom filter on the top bits of hashed keys. It rejects most absent ones."""

    marks: Tensor  # [2 ** bits] bool
    bits: int

    @staticmethod
    def of(keys: Tensor) -> "KeyFilter":
        bits = 5 + len(keys).bit_length()
        empty = KeyFilter(keys.new_zeros(1 << bits, dtype=torch.bool), bits)
        empty.marks.index_fill_(0, empty._slots(keys), True)
        return empty

    def candidates(self, keys: Tensor) -> Tensor:
        """The places of those of keys [queries] that may be present."""
        return where_true(take(self.marks, self._slots(keys)))

    def _slots(self, keys: Tensor) -> Tensor:
        return (keys >> 64 - self.bits).bitwise_and_((1 << self.bits) - 1)


@dataclass(frozen=True)
class KeyCounts(TensorTree):
    keys: Tensor  # [entries] int64, sorted
    sums: Tensor  # [channels, entries]

    @staticmethod
    def of(keys: Tensor, values: Tensor) -> "KeyCounts":
        """Sum values [channels, items] by keys [items]."""
        unique, ranks = unique_inverse(keys)
        return KeyCounts(unique, segment_sum(ranks, values, len(unique)))

    def get(self, keys: Tensor) -> Tensor:
        """The sums [channels, ...], for keys of any shape."""
        shape = (len(self.sums), *keys.shape)
        keys = keys.reshape(-1)
        if not len(self.keys):
            return self.sums.new_zeros(shape)
        if len(keys) <= max(FEW_QUERIES, len(self.keys) // 8):
            return take_or_zero(self.sums, find_sorted(self.keys, keys)).view(shape)
        likely = self._filter.candidates(keys)
        find = (
            self._table.find
            if len(likely) > 2 * len(self.keys)
            else partial(find_sorted, self.keys)
        )
        found = take_or_zero(self.sums, find(take(keys, likely)))
        return segment_sum(likely, found, len(keys)).view(shape)

    @cached_property
    def _table(self) -> KeyTable:
        return KeyTable.build(self.keys)

    @cached_property
    def _filter(self) -> KeyFilter:
        return KeyFilter.of(self.keys)

    def add(self, keys: Tensor, values: Tensor, decays: Tensor | None = None) -> "KeyCounts":
        """These sums times any decays [channels], plus values [channels, items] by keys [items].

        Only the new keys are sorted.
        """
        if not len(self.keys):
            return KeyCounts.of(keys, values)
        new = sorted_unique(take(keys, where_true(find_sorted(self.keys, keys) < 0)))
        merged, old = merge_sorted(self.keys, new)
        sums = self.sums.new_zeros((len(self.sums), len(merged)))
        sums.scatter_(1, old.expand_as(self.sums), self.sums)
        if decays is not None:
            sums *= decays.unsqueeze(1)
        places = torch.searchsorted(merged, keys).expand_as(values)
        return KeyCounts(merged, sums.scatter_add_(1, places, values))


class OccurrenceIndex:
    """A text's keys, one a token, sorted so that each can sum over its earlier occurrences.

    A value decays by exp(-rate) a token, with rates [channels].
    """

    def __init__(self, keys: Tensor, rates: Tensor) -> None:
        self._keys, self._times = sort_hashes(keys)
        self._rates = rates[:, None]
        repeats = ~run_starts(self._keys)
        gaps = (self._times - self._times.roll(1)).clamp_(min=0).float()
        self._carries = (-self._rates * gaps).exp_().mul_(repeats)

    def running(self, values: Tensor) -> Tensor:
        """Each key's sum of values [channels, tokens] just after each occurrence, in key order."""
        longest = int(run_offsets(self._keys).diff().max())
        return decayed_sums(take(values, self._times), self._carries, longest)

    def before_each(self, values: Tensor) -> Tensor:
        """For each token, the decayed sum over earlier tokens with its key, [channels, tokens]."""
        sums = self.running(values).roll(1, 1).mul_(self._carries)
        return torch.empty_like(sums).scatter_(1, self._times.expand_as(sums), sums)

    def before(self, keys: Tensor, times: Tensor, values: Tensor) -> Tensor:
        """The same for any keys [queries], just before the tokens at times [queries]."""
        present = KeyFilter.of(self._keys).candidates(keys)
        firsts = find_sorted(self._keys, take(keys, present))
        times = take(times, present)
        stamps = torch.searchsorted(self._keys, self._keys) * len(self._keys) + self._times
        latest = torch.searchsorted(stamps, firsts * len(self._keys) + times) - 1
        seen = (latest >= firsts) & (firsts >= 0)
        latest = latest.clamp(min=0)
        ages = (times - take(self._times, latest)).clamp_(min=0)
        sums = take(self.running(values), latest) * (-self._rates * ages).exp_() * seen
        return segment_sum(present, sums, len(keys))


def earlier_sums(keys: Tensor, values: Tensor, rates: Tensor) -> Tensor:
    """`before_each` [channels, rows, tokens] of each row of keys [rows, tokens], with its values.

    In a short text every pair of tokens is compared, which takes few operations.
    """
    values = values.expand(len(rates), *keys.shape)
    if keys.shape[1] > _SHORT_TEXT:
        pairs = zip(keys, values.unbind(1), strict=True)
        return torch.stack([OccurrenceIndex(row, rates).before_each(own) for row, own in pairs], 1)
    times = torch.arange(keys.shape[1], dtype=rates.dtype, device=keys.device)
    gaps = (times - times.unsqueeze(1)).clamp_(max=0)
    decays = (gaps * rates.view(-1, 1, 1, 1)).exp_()
    same = (keys.unsqueeze(2) == keys.unsqueeze(1)).logical_and_(gaps)
    return (decays * same).mul_(values.unsqueeze(2)).sum(3)
