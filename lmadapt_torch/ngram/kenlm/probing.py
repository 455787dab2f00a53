"""KenLM's probing form, as a model whose index is the file's own hash tables."""

import math

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.kenlm.layout import BinaryFile
from lmadapt_torch.ngram.kenlm.probing_index import WIDEST_WINDOW, ProbingIndex, ProbingTable
from lmadapt_torch.tensors import from_host

_VOCABULARY_VERSION = 0
_VOCABULARY_HEADER_BYTES = 8
_VOCABULARY_ENTRY_BYTES = 12
_HASH = ("hash", "<i8")
_PROB = ("prob", "<f4")
_BACKOFF = ("backoff", "<f4")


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
