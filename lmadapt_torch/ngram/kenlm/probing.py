"""An index over KenLM's probing tables, which hold a hash of each n-gram and not its words.

An n-gram's id is its slot. It can be looked up, but the n-grams cannot be listed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from typing import NoReturn

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import NgramIndex, contexts_of, ngram_keys, words_of
from lmadapt_torch.ngram.kenlm.layout import BinaryFile
from lmadapt_torch.tensors import TensorTree, from_host, take, where_true
from lmadapt_torch.text import END, previous_words

# KenLM's hash starts as the last word's id, and takes in each earlier word by these multipliers.
HASH_MULTIPLIER = 8978948897894561157
WORD_MULTIPLIER = 17894857484156487943 - (1 << 64)
# The slots that a look-up compares at each step. Most end at the first, and a few run on for long.
_WINDOWS = (4, 16)
WIDEST_WINDOW = 64

_VOCABULARY_VERSION = 0
_VOCABULARY_HEADER_BYTES = 8
_VOCABULARY_ENTRY_BYTES = 12
_HASH = ("hash", "<i8")
_PROB = ("prob", "<f4")
_BACKOFF = ("backoff", "<f4")


@dataclass(frozen=True)
class ProbingTable(TensorTree):
    """Linear probing from a hash's remainder by the size. An empty slot holds 0."""

    hashes: Tensor  # [slots + `WIDEST_WINDOW`] int64; the last go round to the first slots again

    def __len__(self) -> int:
        return len(self.hashes) - WIDEST_WINDOW

    def large_tables(self) -> list[Tensor]:
        return [self.hashes]

    def find(self, queries: Tensor) -> Tensor:
        """The slot of each of the hashes [queries], or -1; int32."""
        wanted = queries.to(self.hashes.device)
        size = len(self)
        starts = wanted.remainder(size).add_(wanted < 0, alpha=(1 << 64) % size)  # as if unsigned
        return self._probe(wanted, starts).int().to(queries.device)

    def _probe(self, wanted: Tensor, starts: Tensor) -> Tensor:
        widths = chain(_WINDOWS, repeat(WIDEST_WINDOW))
        slots = torch.full_like(starts, -1)
        waiting = torch.arange(len(starts), device=starts.device)
        while len(waiting):
            width = next(widths)
            starts = starts.remainder(len(self))
            held = self.hashes.unfold(0, width, 1).index_select(0, starts)
            cells = where_true((held == wanted[:, None]).view(-1))
            hits = cells // width
            slots.scatter_(0, take(waiting, hits), (take(starts, hits) + cells % width) % len(self))
            going = where_true(held.bool().all(1).index_fill_(0, hits, False))
            waiting = take(waiting, going)
            wanted = take(wanted, going)
            starts = take(starts, going) + width
        return slots


@dataclass(frozen=True)
class ProbingIndex(NgramIndex):
    """A hash is made from an n-gram's words, but `find` is given only its context's id.

    So each n-gram whose id is handed out has its key noted, from which its words can be told.
    """

    tables: tuple[ProbingTable, ...]  # type: ignore[assignment]
    kenlm_ids: Tensor  # [words] int64
    name: str  # of the file

    def __post_init__(self) -> None:
        """Reserves the tables of noted keys. Only the pages that are written take memory."""
        vars(self)["_noted"] = [table.hashes.new_empty(len(table)) for table in self.tables[:-1]]

    def __setstate__(self, fields: dict[str, object]) -> None:
        vars(self).update(fields)
        self.__post_init__()

    @property
    def can_list(self) -> bool:
        return False

    def check_listable(self) -> NoReturn:
        raise LmadaptError(
            f"{self.name} is in KenLM's probing form, which holds only hashes, so its n-grams "
            "cannot be listed as this needs. Give the ARPA file, or one from `build_binary trie`."
        )

    @property
    def all_keys(self) -> NoReturn:
        self.check_listable()

    def keys(self, order: int) -> NoReturn:
        self.check_listable()

    def find(self, order: int, contexts: Tensor, words: Tensor) -> Tensor:
        possible = where_true((contexts >= 0) & (words >= 0) & (words < self.n_words))
        own_contexts = take(contexts, possible)
        own_words = take(words, possible)
        hashes = take(self.kenlm_ids, own_words)
        earlier = own_contexts
        for length in range(order - 1, 1, -1):
            keys = take(vars(self)["_noted"][length - 2], earlier)
            hashes = self._with_earlier(hashes, words_of(keys))
            earlier = contexts_of(keys)
        ids = self.tables[order - 2].find(self._with_earlier(hashes, earlier))
        self._note(order, ids, own_contexts, own_words)
        return torch.full_like(words, -1, dtype=torch.int32).scatter_(0, possible, ids)

    bisect = find  # It has no sorted keys.

    def walk(self, words: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor, Tensor]]:
        """It hashes the text's own words, and notes no keys."""
        before = previous_words(words)
        positions = torch.arange(len(words), device=words.device)
        contexts = before
        hashes = take(self.kenlm_ids, words)  # of the longest n-gram so far that ends at each token
        asked = positions
        for order, table in enumerate(self.tables, 2):
            own = self._with_earlier(take(hashes, asked), take(before, asked - (order - 2)))
            ids = table.find(own)
            hits = where_true(ids >= 0)
            found = take(asked, hits)
            ids = take(ids, hits)
            yield positions, contexts, found, ids
            if order < self.order:
                hashes.scatter_(0, found, take(own, hits))
                going = where_true(take(words, found) != END)
                positions = take(found, going).add_(1)
                contexts = take(ids, going)
                # An n-gram is in the file only if its context and its suffix both are.
                has_suffix = torch.zeros_like(words, dtype=torch.bool).index_fill_(0, found, True)
                asked = take(positions, where_true(take(has_suffix, positions)))

    def match(self, words: Tensor) -> tuple[Tensor, Tensor]:
        contexts, ngrams = super().match(words)
        for row in range(1, self.order):
            self._note(row + 1, ngrams[row], contexts[row], words)
        return contexts, ngrams

    def _with_earlier(self, hashes: Tensor, words: Tensor) -> Tensor:
        return (hashes * HASH_MULTIPLIER) ^ ((take(self.kenlm_ids, words) + 1) * WORD_MULTIPLIER)

    def _note(self, order: int, ids: Tensor, contexts: Tensor, words: Tensor) -> None:
        """Threads may do this at once, since a slot is always given the same key."""
        if order < self.order:
            noted = vars(self)["_noted"][order - 2]
            hits = where_true(ids >= 0)
            keys = ngram_keys(take(contexts, hits), take(words, hits))
            noted.scatter_(0, take(ids, hits).long().to(noted.device), keys.to(noted.device))


class Probing:
    def __init__(self, file: BinaryFile) -> None:
        self._file = file
        version, n_words = file.array(file.header_size, 2, "<u4").tolist()
        file.expect_version("vocabulary", version, _VOCABULARY_VERSION)
        file.expect(n_words <= file.counts[0] + 1, "it has more words than unigrams")
        start = file.header_size + _VOCABULARY_HEADER_BYTES
        start += _VOCABULARY_ENTRY_BYTES * self._n_slots(file.counts[0])
        weights = [_PROB, _BACKOFF]
        if file.has_rest_costs:
            weights.append(("rest", "<f4"))
        layouts = [
            (file.counts[0] + 1, weights),  # one is spare, for an ARPA file without <unk>
            *((self._n_slots(count), [_HASH, *weights]) for count in file.counts[1:-1]),
            (self._n_slots(file.counts[-1]), [_HASH, _PROB]),
        ]
        self._tables = []
        for count, fields in layouts:
            self._tables.append(file.array(start, count, np.dtype(fields)))
            start += self._tables[-1].nbytes
        self.words: pa.Array = file.words(start, n_words)

    def model(self, kenlm_ids: NDArray[np.int64], absent_log_prob: float) -> BackoffModel:
        """The back-off model, on the host.

        kenlm_ids [words] is -1 for a marker that the file lacks.
        """
        tables = [self._tables[0][kenlm_ids], *self._tables[1:]]
        # KenLM keeps a flag of its own in a probability's sign.
        log_probs = [self._logs(table["prob"]).abs_().neg_() for table in tables]
        log_backoffs = [self._logs(table["backoff"]) for table in tables[:-1]]
        is_absent = from_host(kenlm_ids < 0)
        log_probs[0].masked_fill_(is_absent, absent_log_prob)
        log_backoffs[0].masked_fill_(is_absent, 0)
        index = ProbingIndex(
            n_words=len(kenlm_ids),
            tables=tuple(self._hash_table(table["hash"]) for table in tables[1:]),
            kenlm_ids=from_host(kenlm_ids).masked_fill(is_absent, len(self.words)),
            name=str(self._file.path),
        )
        return BackoffModel(index, tuple(log_probs), tuple(log_backoffs))

    def _n_slots(self, count: int) -> int:
        """The product is rounded to single precision, as KenLM's is."""
        return max(count + 1, int(np.float32(self._file.slots_per_entry) * np.float32(count)))

    def _logs(self, log10s: NDArray[np.float32]) -> Tensor:
        logs = from_host(log10s * np.float32(math.log(10)))
        self._file.expect(not logs.isnan().any(), "some weights are not numbers")
        return logs

    def _hash_table(self, slots: NDArray[np.int64]) -> ProbingTable:
        self._file.expect(len(slots) < 1 << 31, "a table has over 2,147,483,647 slots")
        hashes = from_host(np.concatenate([slots, np.resize(slots[:WIDEST_WINDOW], WIDEST_WINDOW)]))
        self._file.expect(torch.count_nonzero(hashes) < len(hashes), "a table has no empty slot")
        return ProbingTable(hashes)
