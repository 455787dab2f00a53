"""Counts by hashed key: stored, and running along a text with exponential decay."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.tensors import (
    TensorTree,
    decayed_sums,
    find_sorted,
    run_offsets,
    run_starts,
    segment_sum,
    sort_keys,
    take,
    take_or_zero,
    unique_inverse,
    where_true,
)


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
        """[channels, queries]"""
        if not len(self.keys):
            return self.sums.new_zeros((len(self.sums), len(keys)))
        if len(keys) <= len(self.keys):
            return take_or_zero(self.sums, find_sorted(self.keys, keys))
        likely = where_true(take(self._filter, self._filter_slot(keys)))
        found = take_or_zero(self.sums, find_sorted(self.keys, take(keys, likely)))
        return segment_sum(likely, found, len(keys))

    @cached_property
    def _filter(self) -> Tensor:
        """A one-hash Bloom filter on the keys' top bits, which rejects most absent keys in one
        read.
        """
        marks = self.keys.new_zeros(32 << len(self.keys).bit_length(), dtype=torch.bool)
        return marks.index_fill_(0, self._filter_slot(self.keys), True)

    def _filter_slot(self, keys: Tensor) -> Tensor:
        bits = 5 + len(self.keys).bit_length()
        return (keys >> 64 - bits).bitwise_and_((1 << bits) - 1)

    def merge(self, other: "KeyCounts", decays: Tensor) -> "KeyCounts":
        """These sums times decays [channels], plus the other's. Nothing is sorted again."""
        if not len(self.keys):
            return other
        new = take(other.keys, where_true(find_sorted(self.keys, other.keys) < 0))
        places = torch.searchsorted(self.keys, new) + torch.arange(len(new), device=new.device)
        is_old = new.new_ones(len(self.keys) + len(new), dtype=torch.bool)
        old = where_true(is_old.index_fill_(0, places, False))
        keys = new.new_empty(len(is_old)).scatter_(0, old, self.keys).scatter_(0, places, new)
        sums = segment_sum(old, self.sums * decays[:, None], len(keys))
        others = torch.searchsorted(keys, other.keys).expand_as(other.sums)
        return KeyCounts(keys, sums.scatter_add_(1, others, other.sums))


class OccurrenceIndex:
    """A text's keys, one a token, sorted so that each can sum over its earlier occurrences."""

    def __init__(self, keys: Tensor) -> None:
        self._keys, self._times = sort_keys(keys)
        self._repeats = ~run_starts(self._keys)

    def running(self, values: Tensor, rates: Tensor) -> Tensor:
        """Each key's sum of values [channels, tokens] just after each occurrence, in key order.

        A value decays by exp(-rate) a token, with rates [channels].
        """
        carries = (-rates[:, None] * self._gaps()).exp_().mul_(self._repeats)
        longest = int(run_offsets(self._keys).diff().max())
        return decayed_sums(take(values, self._times), carries, longest)

    def before_each(self, values: Tensor, rates: Tensor) -> Tensor:
        """For each token, the decayed sum over earlier tokens with its key, [channels, tokens]."""
        sums = self.running(values, rates).roll(1, 1).mul_(self._repeats)
        sums *= (-rates[:, None] * self._gaps()).exp_()
        return torch.empty_like(sums).scatter_(1, self._times.expand_as(sums), sums)

    def before(self, keys: Tensor, times: Tensor, values: Tensor, rates: Tensor) -> Tensor:
        """The same for any keys [queries], just before the tokens at times [queries]."""
        firsts = find_sorted(self._keys, keys)
        present = where_true(firsts >= 0)
        firsts, times, length = take(firsts, present), take(times, present), len(self._keys)
        stamps = torch.searchsorted(self._keys, self._keys) * length + self._times
        latest = torch.searchsorted(stamps, firsts * length + times) - 1
        seen, latest = latest >= firsts, latest.clamp(min=0)
        ages = (times - take(self._times, latest)).clamp_(min=0)
        sums = take(self.running(values, rates), latest) * (-rates[:, None] * ages).exp_() * seen
        return segment_sum(present, sums, len(keys))

    def _gaps(self) -> Tensor:
        return (self._times - self._times.roll(1)).clamp_(min=0).float()
