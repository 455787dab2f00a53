"""Exact ids of words that are ranges of bytes."""

from dataclasses import dataclass
from itertools import count

import torch
from torch import Tensor

from lmadapt_torch.tensors.byte_ranges import ByteRanges
from lmadapt_torch.tensors.key_table import KeyTable
from lmadapt_torch.tensors.ragged import take, where_true
from lmadapt_torch.tensors.sorting import run_starts, sort_keys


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
