"""KenLM's trie, as lists of n-grams.

An n-gram's parent is its suffix. Each order from 2 is a run of bit-packed records, sorted by
parent: the first word, the weights, and below the highest order a pointer to the first child.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.ngram.arpa.assembling import NgramList
from lmadapt_torch.ngram.kenlm.layout import BinaryFile, aligned
from lmadapt_torch.tensors import batch_size, from_host, segment_ids, slices, take

_UNIGRAM = np.dtype([("prob", "<f4"), ("backoff", "<f4"), ("child", "<i8")])
_QUANTISER_VERSION = 2
_POINTER_VERSION = 0
_MOST_QUANTISED_BITS = 25
_PROB_BITS = 31  # unquantised, it is a float without its sign
_BACKOFF_BITS = 32
_BATCH_RECORDS = 1 << 18


@dataclass(frozen=True)
class _Records:
    """One order's. A last record, with only a pointer, follows the n-grams."""

    start: int  # a byte offset
    count: int
    word_bits: int
    prob_bins: Tensor | None  # the values that quantised weights stand for
    backoff_bins: Tensor | None
    pointer_bits: int | None  # those in a record; none at the highest order
    # With pointer compression: for each value of a pointer's other bits, the first record with it.
    high_bit_starts: Tensor | None

    @property
    def prob_bits(self) -> int:
        return _PROB_BITS if self.prob_bins is None else len(self.prob_bins).bit_length() - 1

    @property
    def backoff_bits(self) -> int:
        if self.pointer_bits is None:
            return 0
        bins = self.backoff_bins
        return _BACKOFF_BITS if bins is None else len(bins).bit_length() - 1

    @property
    def width(self) -> int:
        return self.word_bits + self.prob_bits + self.backoff_bits + (self.pointer_bits or 0)

    @property
    def end(self) -> int:
        """Eight bytes are spare, so that any field can be read as part of an int64."""
        return self.start + ((self.count + 1) * self.width + 7) // 8 + 8


class Trie:
    def __init__(self, file: BinaryFile, device: torch.device) -> None:
        self._file = file
        self._device = device
        n_words = int(file.array(file.header_size, 1, "<u8")[0]) + 1  # <unk> has no hash
        start = file.header_size + 8 * (1 + file.counts[0])
        bins, start = self._bins(start)
        self._unigrams = file.array(start, file.counts[0] + 2, _UNIGRAM)[: n_words + 1]
        start += (file.counts[0] + 2) * _UNIGRAM.itemsize
        self._orders = []
        for order in range(2, len(file.counts) + 1):
            self._orders.append(self._records(order, start, *bins[order - 2]))
            start = self._orders[-1].end
        self.words: pa.Array = file.words(start, n_words)

    def lists(self, ids: Tensor) -> Iterator[list[NgramList]]:
        """Each order's n-grams in batches, where ids [KenLM's words] renumbers the words."""
        probs, backoffs, pointers = (
            from_host(self._unigrams[name].copy(), self._device) for name in _UNIGRAM.names or ()
        )
        words = ids[None]
        yield [self._list(words, probs[:-1], backoffs[:-1])]
        for records in self._orders:
            is_whole = int(pointers[0]) == 0 and int(pointers[-1]) == records.count
            is_whole &= len(pointers) == words.shape[1] + 1 and bool((pointers.diff() >= 0).all())
            self._file.expect(is_whole, "its pointers are out of order")
            parents = segment_ids(pointers)
            parts = slices(records.count, batch_size(self._device, _BATCH_RECORDS)) or [slice(0, 0)]
            lists = [self._ngrams(records, part, ids, take(words, parents[part])) for part in parts]
            if records.pointer_bits is not None:
                words = torch.cat([each.words for each in lists], 1)
                pointers = self._pointers(records)
            yield lists

    def _bins(self, start: int) -> tuple[list[tuple[Tensor | None, Tensor | None]], int]:
        """Returns the bins of probabilities and back-offs of each order from 2, and their end."""
        file = self._file
        if not file.is_quantised:
            return [(None, None)] * (len(file.counts) - 1), start
        version, prob_bits, backoff_bits = file.array(start, 3, np.uint8).tolist()
        file.expect_version("quantiser", version, _QUANTISER_VERSION)
        file.expect(max(prob_bits, backoff_bits) <= _MOST_QUANTISED_BITS, "it has too many bins")
        start += 8
        tables: list[Tensor | None] = []
        for bits in [*[prob_bits, backoff_bits] * (len(file.counts) - 2), prob_bits]:
            tables.append(from_host(file.array(start, 1 << bits, "<f4").copy(), self._device))
            start += 4 << bits
        return list(zip(tables[::2], [*tables[1::2], None], strict=True)), start

    def _records(
        self, order: int, start: int, prob_bins: Tensor | None, backoff_bins: Tensor | None
    ) -> _Records:
        file = self._file
        count = file.counts[order - 1]
        pointer_bits = None
        high_bit_starts = None
        if order < len(file.counts):
            n_children = file.counts[order]
            pointer_bits = n_children.bit_length()
            if file.compresses_pointers:
                version, most = file.array(start, 2, np.uint8).tolist()
                file.expect_version("pointer compression", version, _POINTER_VERSION)
                pointer_bits -= _bits_in_table(count + 1, n_children, most)
                size = (n_children >> pointer_bits) + 1
                table = file.array(aligned(start) + 8, size, "<i8")
                high_bit_starts = from_host(table.copy(), self._device)
                start += 8 * (size + 1) + 7
        word_bits = file.counts[0].bit_length()
        return _Records(
            start, count, word_bits, prob_bins, backoff_bins, pointer_bits, high_bit_starts
        )

    def _ngrams(self, records: _Records, part: slice, ids: Tensor, suffixes: Tensor) -> NgramList:
        """`suffixes` [order - 1, part] has the words of each one's parent."""
        sizes = [records.word_bits, records.prob_bits, records.backoff_bits]
        if records.prob_bins is None:
            firsts, probs, backoffs = self._fields(records, part, 0, sizes)
            probs = -probs.int().view(torch.float32)
            backoffs = backoffs.int().view(torch.float32)
        else:  # here the back-off comes first
            firsts, backoffs, probs = self._fields(records, part, 0, [sizes[0], sizes[2], sizes[1]])
            probs = take(records.prob_bins, probs)
            bins = records.backoff_bins
            backoffs = backoffs.float() if bins is None else take(bins, backoffs)
        self._file.expect(bool((firsts < len(ids)).all()), "an n-gram has a word that it lacks")
        return self._list(torch.cat([take(ids, firsts)[None], suffixes]), probs, backoffs)

    def _pointers(self, records: _Records) -> Tensor:
        """Offsets [n-grams + 1] into the next order."""
        bits = records.pointer_bits or 0
        parts = slices(records.count + 1, batch_size(self._device, _BATCH_RECORDS))
        lows = torch.cat([self._fields(records, p, records.width - bits, [bits])[0] for p in parts])
        if records.high_bit_starts is None:
            return lows
        numbers = torch.arange(len(lows), device=self._device)
        return lows + (
            (torch.searchsorted(records.high_bit_starts, numbers, right=True) - 1) << bits
        )

    def _fields(
        self, records: _Records, part: slice, offset: int, sizes: list[int]
    ) -> list[Tensor]:
        """Neighbouring fields of some records, of these sizes in bits; each [part] int64."""
        first, last = part.start * records.width // 8, part.stop * records.width // 8
        data = self._file.array(records.start + first, last - first + 8, np.uint8)
        windows = from_host(data.copy(), self._device).unfold(0, 8, 1)
        places = torch.arange(part.start, part.stop, device=self._device) * records.width
        places += offset - 8 * first
        fields = []
        for size in sizes:
            values = windows.index_select(0, places >> 3).view(torch.int64).view(-1)
            fields.append((values >> (places & 7)) & ((1 << size) - 1))
            places += size
        return fields

    def _list(self, words: Tensor, log10_probs: Tensor, log10_backoffs: Tensor) -> NgramList:
        is_valid = (log10_probs < torch.inf) & (log10_backoffs < torch.inf)
        self._file.expect(bool(is_valid.all()), "some weights are not numbers")
        return NgramList(words, log10_probs * math.log(10), log10_backoffs * math.log(10))


def _bits_in_table(n_pointers: int, largest: int, most: int) -> int:
    """The high bits that move from the pointers to a table: as many as make the file smallest."""
    width = largest.bit_length()

    def growth(bits: int) -> int:
        return 64 * (largest >> (width - bits)) - n_pointers * bits

    return min(range(min(width, most) + 1), key=growth)
