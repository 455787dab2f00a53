"""The index: an id for every n-gram of a model, shared by all tables over those n-grams."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace, key_table
from lmadapt_torch.tensors import (
    FEW_QUERIES,
    KeyTable,
    TensorTree,
    expand_ranges,
    find_sorted,
    from_host,
    map_batches,
    search_sorted,
    take,
    to_host,
    where_true,
    work_size,
)
from lmadapt_torch.text import END, previous_words

BYTES_PER_LOOK_UP = 80  # of work


def ngram_keys(contexts: Tensor, words: Tensor) -> Tensor:
    """One int64 for each pair of a context's id and a word. No table holds a context of -1."""
    return torch.add(words.long(), contexts, alpha=1 << 32)


def contexts_of(keys: Tensor) -> Tensor:
    return keys >> 32


def words_of(keys: Tensor) -> Tensor:
    return keys & 0xFFFFFFFF


class Partition(NamedTuple):
    """Some contexts of one order, and all the n-grams that follow them."""

    contexts: slice
    ngrams: slice

    @property
    def n_contexts(self) -> int:
        return int(self.contexts.stop - self.contexts.start)

    def local_contexts(self, keys: Tensor) -> Tensor:
        """The contexts of its n-grams' keys, numbered from its first context."""
        return contexts_of(keys).sub_(self.contexts.start)


def context_partitions(
    keys: Tensor, n_contexts: int, size: int, starts: Sequence[int] = ()
) -> list[Partition]:
    """Returns at least one partition, each of about `size` contexts and n-grams at most.

    One also begins at the context of each n-gram in `starts`.
    """
    chosen = np.array([*range(0, len(keys), size), *starts], np.int64)
    marks = contexts_of(take(keys, from_host(chosen[chosen < len(keys)], keys.device)))
    contexts = [
        0,
        *sorted({*to_host(marks).tolist(), *range(0, n_contexts, size)} - {0}),
        n_contexts,
    ]
    ngrams = to_host(torch.searchsorted(keys, from_host(contexts, keys.device) << 32)).tolist()
    spans = zip(pairwise(contexts), pairwise(ngrams), strict=True)
    return [Partition(slice(*left), slice(*right)) for left, right in spans]


@dataclass(frozen=True)
class NgramIndex(TensorTree):
    """A unigram's id is its word's. A longer n-gram is keyed by its context's id and last word.

    Ids follow the keys, so the n-grams that share a context are neighbours. Every n-gram's context
    and suffix are in the index too.
    """

    n_words: int
    tables: tuple[KeyTable, ...]  # for orders 2 and up

    @staticmethod
    def of(
        n_words: int, keys: Sequence[Tensor], workspace: Workspace | None = None
    ) -> "NgramIndex":
        """Builds the index from the sorted keys of each order from 2."""
        if workspace is not None and workspace.spills:
            return NgramIndex(n_words, tuple(key_table(each, workspace) for each in keys))
        # Each thread builds a table, and the largest are begun first.
        tables = map_batches(KeyTable.build, keys[::-1], keys[0].device if keys else "cpu")
        return NgramIndex(n_words, tuple(tables)[::-1])

    @property
    def order(self) -> int:
        return len(self.tables) + 1

    @property
    def can_list(self) -> bool:
        """Whether the n-grams can be gone through, and not only looked up."""
        return True

    def check_listable(self) -> None:
        """Raises, with the cause, unless `can_list`."""

    @property
    def sizes(self) -> list[int]:
        """The number of n-grams at each order."""
        return [self.n_words, *map(len, self.tables)]

    @property
    def all_keys(self) -> list[Tensor]:
        return [table.keys for table in self.tables]

    def keys(self, order: int) -> Tensor:
        return self.tables[order - 2].keys

    def find(self, order: int, contexts: Tensor, words: Tensor) -> Tensor:
        """Ids of the n-grams that put words [queries] after contexts [queries], or -1."""
        return self.tables[order - 2].find(ngram_keys(contexts, words))

    def bisect(self, order: int, contexts: Tensor, words: Tensor) -> Tensor:
        """`find` in few operations and with no wait for the device, but slower for many queries."""
        return find_sorted(self.keys(order), ngram_keys(contexts, words)).int()

    def ngram_words(self, order: int, ids: Tensor) -> Tensor:
        """The words [order, n-grams] of these n-grams, first to last."""
        words = ids.new_empty((order, len(ids)), dtype=torch.int32)
        for row in range(order - 1, 0, -1):
            keys = take(self.keys(row + 1), ids)
            words[row] = words_of(keys)
            ids = contexts_of(keys)
        words[0] = ids
        return words

    @cached_property
    def suffixes(self) -> list[Tensor]:
        """For each order from 2, the id one order down of each n-gram without its first word."""
        found = [words_of(keys).int() for keys in self.all_keys[:1]]

        def find(keys: Tensor) -> Tensor:
            return self.find(len(found) + 1, take(found[-1], contexts_of(keys)), words_of(keys))

        for keys in self.all_keys[1:]:
            parts = torch.split(keys, work_size(keys.device, 1 << 17, BYTES_PER_LOOK_UP))
            found.append(torch.cat(list(map_batches(find, parts, keys.device))))
        return found

    def with_suffixes(self, suffixes: list[Tensor]) -> "NgramIndex":
        """This index, with `suffixes` given, which spares looking them up."""
        vars(self)["suffixes"] = suffixes
        return self

    def suffixes_of(self, order: int, ids: Tensor) -> Tensor:
        """`suffixes` of some n-grams of an order from 2, without that whole table."""
        if "suffixes" in vars(self):
            return take(self.suffixes[order - 2], ids)
        keys = take(self.keys(order), ids)
        if order == 2:
            return words_of(keys).int()
        return self.find(order - 1, self.suffixes_of(order - 1, contexts_of(keys)), words_of(keys))

    def partitions(self, order: int, size: int, starts: Sequence[int] = ()) -> list[Partition]:
        """`context_partitions` of an order from 2."""
        return context_partitions(self.keys(order), self.sizes[order - 2], size, starts)

    def read(self, order: int, part: Partition, device: torch.device) -> tuple[Tensor, Tensor]:
        """The keys of a partition's n-grams, and their suffixes."""
        ids = torch.arange(part.ngrams.start, part.ngrams.stop, device=device)
        return self.keys(order)[part.ngrams].to(device), self.suffixes_of(order, ids)

    def walk(self, words: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor, Tensor]]:
        """Follow whole sentences, words [tokens], up through the orders from 2.

        Yields the positions whose context is in the index and those contexts' ids, then the
        positions whose n-gram is in it too and those n-grams' ids.
        """
        positions = torch.arange(len(words), device=words.device)
        contexts = previous_words(words)
        targets = words
        for order in range(2, self.order + 1):
            ids = self.find(order, contexts, targets)
            hits = where_true(ids >= 0)
            found = take(positions, hits)
            ids = take(ids, hits)
            yield positions, contexts, found, ids
            if order < self.order:
                going = where_true(take(targets, hits) != END)
                positions = take(found, going).add_(1)
                contexts = take(ids, going)
                targets = take(words, positions)

    def match(self, words: Tensor) -> tuple[Tensor, Tensor]:
        """Ids of each token's contexts and n-grams, or -1; both [order, tokens] int32."""
        if len(words) <= FEW_QUERIES:
            return self._match_few(words)
        contexts = words.new_full((self.order, len(words)), -1)
        ngrams = contexts.clone()
        contexts[0] = 0
        ngrams[0] = words
        for row, (positions, known, found, ids) in enumerate(self.walk(words), 1):
            contexts[row].scatter_(0, positions, known)
            ngrams[row].scatter_(0, found, ids)
        return contexts, ngrams

    def _match_few(self, words: Tensor) -> tuple[Tensor, Tensor]:
        """Every position is looked up at every order, which needs no wait for the device."""
        contexts = [torch.zeros_like(words), previous_words(words)]
        ngrams = [words]
        is_first = words.roll(1) == END
        for order in range(2, self.order + 1):
            ngrams.append(self.find(order, contexts[-1], words))
            contexts.append(ngrams[-1].roll(1).masked_fill_(is_first, -1))
        return torch.stack(contexts[: self.order]), torch.stack(ngrams)

    def followers(self, order: int, contexts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The n-grams of an order from 2 after contexts [positions]: ids, positions and words."""
        keys = self.keys(order)
        firsts = contexts.long() << 32
        starts, ends = search_sorted(keys, torch.stack([firsts, firsts + (1 << 32)]))
        ids, positions = expand_ranges(starts, ends - starts)
        return ids, positions, words_of(take(keys, ids))

    def match_histories(self, history: Tensor) -> Tensor:
        """Ids [order, positions] of the contexts in history [depth, positions], nearest first."""
        contexts = history.new_zeros((self.order, history.shape[1]))
        for length in range(1, self.order):
            ids = history[length - 1]
            for order in range(2, length + 1):
                ids = self.find(order, ids, history[length - order])
            contexts[length] = ids
        return contexts

    def match_words(self, contexts: Tensor, words: Tensor) -> Tensor:
        """Ids [order, queries] of words [queries] after contexts [order, queries], or -1."""
        ngrams = words.new_full(contexts.shape, -1)
        ngrams[0] = words
        for row in range(1, self.order):
            # An n-gram is in the index only if its context and its suffix both are.
            possible = where_true((contexts[row] | ngrams[row - 1]) >= 0)
            ids = self.find(row + 1, take(contexts[row], possible), take(words, possible))
            ngrams[row].scatter_(0, possible, ids)
        return ngrams
