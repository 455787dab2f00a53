"""Strings as ranges of one uint8 tensor: finding, hashing, comparing and numbering them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Self

import torch
from torch import Tensor

from lmadapt_torch.tensors.key_table import MIXING_MULTIPLIER, KeyTable, hash_combine
from lmadapt_torch.tensors.ragged import (
    expand_ranges,
    lengths_to_offsets,
    segment_sum,
    take,
    where_true,
)
from lmadapt_torch.tensors.sorting import run_starts, sort_hashes, sort_keys

LINE_FEED = ord("\n")
_SPARE_BYTES = 8
_SIGN_BIT = -1 << 63

_EACH_BYTE = 0x0101010101010101
_HIGH_BITS = 0x80 * _EACH_BYTE - (1 << 64)


def where_at_most(data: Tensor, limit: int) -> Tensor:
    """The places of the bytes up to `limit`. numpy compares them fifteen times as fast."""
    return where_true(torch.from_numpy(data.numpy() <= limit) if data.is_cpu else data <= limit)


def read_int64(data: Tensor, starts: Tensor) -> Tensor:
    """The 8 bytes from each of starts [items], little-endian. They need not be aligned."""
    return data.unfold(0, 8, 1).index_select(0, starts).view(torch.int64).view(-1)


def first_bytes(words: Tensor, counts: Tensor) -> Tensor:
    """Words [items] with zeros after their first counts [items] bytes, in place.

    A count may be above 8: torch shifts by the whole width to 0.
    """
    return words.bitwise_and_((-1 << (counts << 3)).bitwise_not_())


def read_short_decimals(data: Tensor, starts: Tensor, ends: Tensor) -> tuple[Tensor, Tensor]:
    """The values [fields] of those like -1.2345678, and the places of all other fields.

    Such a field is a minus, a digit, a point and up to 8 digits, as most log probabilities are.
    The digits are summed in pairs, fours and eights within one word.
    """
    heads = read_int64(data, starts)
    counts = (ends - starts).sub_(3)
    heads.bitwise_and_(0xFFFFFF).bitwise_xor_(int.from_bytes(b"-0.", "little"))
    digits = read_int64(data, starts + 3).bitwise_xor_(ord("0") * _EACH_BYTE)
    digits = first_bytes(digits, counts)
    wrong = (digits + 0x76 * _EACH_BYTE).bitwise_or_(digits).bitwise_and_(_HIGH_BITS)  # above 9
    wrong |= (heads + 0x600).bitwise_or_(heads).bitwise_and_(~0xF00)
    wrong |= counts.sub_(1).bitwise_right_shift_(3)
    for scale, bits, mask in ((10, 8, 0x00FF00FF00FF00FF), (100, 16, 0x0000FFFF0000FFFF)):
        digits.mul_(1 + (scale << bits)).bitwise_right_shift_(bits).bitwise_and_(mask)
    digits.mul_(1 + (10_000 << 32)).bitwise_right_shift_(32).add_(heads, alpha=10**8 >> 8)
    return digits.double().div_(-1e8).float(), where_true(wrong.bool())


@dataclass(frozen=True)
class ByteRanges:
    data: Tensor  # [bytes] uint8, with spare ones at its end, so that 8 can be read anywhere
    starts: Tensor  # [strings] int64
    ends: Tensor  # [strings] int64

    @staticmethod
    def of_offsets(data: Tensor, offsets: Tensor) -> "ByteRanges":
        """The strings that lie end to end in data [bytes], by offsets [strings + 1]."""
        padded = torch.cat([data, data.new_zeros(_SPARE_BYTES)])
        return ByteRanges(padded, offsets[:-1], offsets[1:])

    @staticmethod
    def of_text(parts: Sequence[Tensor]) -> "ByteRanges":
        """The words between ASCII white space, and each line feed as a string of its own.

        The parts [bytes] are joined, after a space. So each byte lies one place later than it did.
        """
        spaces = parts[0].new_full((_SPARE_BYTES,), ord(" "))
        data = torch.cat([spaces[:1], *parts, spaces])
        codes: Any = data.numpy() if data.is_cpu else data  # numpy compares bytes far faster
        is_feed = codes == LINE_FEED
        is_word = (codes != ord(" ")) & (codes - ord("\t") > ord("\r") - ord("\t"))  # less wraps
        opens = (is_word[1:] > is_word[:-1]) | is_feed[1:]
        closes = (is_word[:-1] > is_word[1:]) | is_feed[:-1]
        starts = where_true(torch.as_tensor(opens)).add_(1)
        return ByteRanges(data, starts, where_true(torch.as_tensor(closes)).add_(1))

    @staticmethod
    def joined(parts: Sequence[tuple[Tensor, Tensor]]) -> "ByteRanges":
        """The strings of several results of `compacted`."""
        offsets = lengths_to_offsets(torch.cat([each.diff() for _, each in parts]))
        return ByteRanges.of_offsets(torch.cat([data for data, _ in parts]), offsets)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def lengths(self) -> Tensor:
        return self.ends - self.starts

    def at(self, places: Tensor) -> Self:
        return replace(self, starts=take(self.starts, places), ends=take(self.ends, places))

    def compacted(self) -> tuple[Tensor, Tensor]:
        """The strings' bytes end to end, and their offsets [strings + 1]."""
        lengths = self.lengths
        places, _ = expand_ranges(self.starts, lengths)
        return take(self.data, places), lengths_to_offsets(lengths)

    def keys(self, seed: int) -> tuple[Tensor, Tensor]:
        """An int64 key [strings] for each, and the places of the long strings.

        Up to 7 bytes are their own key, with the length above them. A long string's key is a
        negative hash, which another long string may share.
        """
        lengths = self.lengths
        long = where_true(lengths >= 8)
        keys = first_bytes(read_int64(self.data, self.starts), lengths).add_(lengths, alpha=1 << 56)
        steps, remaining, owners = _pieces(take(lengths, long))
        pieces = first_bytes(self._read(steps, take(long, owners)), remaining)
        terms = hash_combine(remaining.add_(seed << 32), pieces)
        terms ^= terms >> 32  # or the top bits of two terms could cancel under every seed
        hashes = segment_sum(owners, terms, len(long)).bitwise_or_(_SIGN_BIT)
        return keys.scatter_(0, long, hashes), long

    def differ(self, other: "ByteRanges") -> Tensor:
        """True [strings] where the string is not the other's at the same place."""
        lengths = self.lengths
        other_lengths = other.lengths
        steps, remaining, owners = _pieces(lengths.minimum(other_lengths))
        changes = self._read(steps, owners).bitwise_xor_(other._read(steps, owners))
        unequal = segment_sum(owners, first_bytes(changes, remaining).bool().int(), len(self))
        return unequal.bool().logical_or_(lengths != other_lengths)

    def distinct(self) -> tuple[Tensor, Tensor]:
        """The places of the strings that occur for the first time, in order.

        Also the number [strings] of each string among those. It is exact: if two strings share a
        hash, all are hashed again.
        """
        for seed in count():
            keys, long = self.keys(seed)
            ordered, order = sort_hashes(keys.mul_(MIXING_MULTIPLIER))
            opens = run_starts(ordered)
            firsts, by_place = sort_keys(take(order, where_true(opens)))  # the sorts are stable
            numbers = torch.arange(len(firsts), dtype=torch.int32, device=keys.device)
            of_runs = torch.empty_like(numbers).scatter_(0, by_place, numbers)
            codes = take(of_runs, opens.cumsum(0).sub_(1))
            codes = torch.empty_like(codes).scatter_(0, order, codes)
            if not bool(self.at(long).differ(self.at(take(firsts, take(codes, long)))).any()):
                break
        return firsts, codes

    def _read(self, steps: Tensor, strings: Tensor) -> Tensor:
        """The 8 bytes [pieces] that lie so many steps into these strings."""
        return read_int64(self.data, take(self.starts, strings).add_(steps))


def _pieces(lengths: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Cuts strings of these lengths into pieces of 8 bytes.

    Returns the bytes of its string before each piece, the bytes from there on, and whose it is.
    """
    n_pieces = (lengths + 7) >> 3
    steps, owners = expand_ranges(torch.zeros_like(n_pieces), n_pieces)
    steps <<= 3
    return steps, take(lengths, owners).sub_(steps), owners


@dataclass(frozen=True)
class WordTable:
    """A hash table of one or more words. A word's id is its first place among them."""

    words: ByteRanges
    keys: KeyTable
    ids: Tensor  # [1 + keys] int32: -1, and then the id of each key's word
    seed: int  # of the hashes; the first under which no two of the words share one

    @staticmethod
    def of(words: ByteRanges) -> "WordTable":
        for seed in count():
            ordered, order = sort_keys(words.keys(seed)[0])
            opens = run_starts(ordered)
            again = where_true(~opens)
            earlier = words.at(take(order, again - 1))
            if not bool(words.at(take(order, again)).differ(earlier).any()):
                break
        firsts = where_true(opens)
        ids = torch.cat([order.new_full((1,), -1), take(order, firsts)]).int()
        return WordTable(words, KeyTable.build(take(ordered, firsts), room=2), ids, seed)

    def __len__(self) -> int:
        return len(self.words)

    def find(self, words: ByteRanges) -> Tensor:
        """The id of each word, or -1; int32. A long word is compared with the one it hashes to."""
        keys, long = words.keys(self.seed)
        ids = take(self.ids, self.keys.find(keys).add_(1))
        found = take(ids, long)
        is_other = words.at(long).differ(self.words.at(found.clamp(min=0)))
        return ids.scatter_(0, long, found.masked_fill_(is_other, -1))
