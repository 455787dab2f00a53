"""The lines of an ARPA section, as columns."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lmadapt_torch.files.fields import Fields, WordFinder
from lmadapt_torch.ngram.arpa.layout import ArpaLayout
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import map_batches

_BATCH_BYTES = 1 << 22


@dataclass(frozen=True)
class Entries:
    words: NDArray[np.int32]  # [order, n-grams]
    log_probs: NDArray[np.float32]  # [n-grams] natural logs
    log_backoffs: NDArray[np.float32]  # [n-grams] 0 where the line has none


def read_words(layout: ArpaLayout) -> pa.Array:
    """The bytes of each unigram."""
    lines = _Lines(layout, 1, *layout.sections[0])
    return lines.fields.at(lines.firsts + 1).array()


def read_entries(layout: ArpaLayout, order: int, finder: WordFinder) -> Entries:
    start, end = layout.sections[order - 1]
    marks = (
        layout.data.find(b"\n", mark, end)
        for mark in range(start + _BATCH_BYTES, end, _BATCH_BYTES)
    )
    spans = list(pairwise([start, *(mark for mark in marks if mark >= 0), end]))
    work = map_batches(lambda span: _Lines(layout, order, *span).entries(finder), spans)
    parts = list(progress(work, f"reading {order}-grams", len(spans)))
    return Entries(
        np.concatenate([part.words for part in parts], 1),
        np.concatenate([part.log_probs for part in parts]),
        np.concatenate([part.log_backoffs for part in parts]),
    )


class _Lines:
    """The entries in a range of bytes, each checked to have the right number of fields."""

    def __init__(self, layout: ArpaLayout, order: int, start: int, end: int) -> None:
        start += start < end and layout.data[start] == ord("\n")  # spares a blank first line
        self._layout, self._order, self._start = layout, order, start
        self.fields, offsets = Fields.of_lines(
            np.frombuffer(layout.data, np.uint8, end - start, start)
        )
        widths = np.diff(offsets)
        self.firsts, self._widths = offsets[:-1][widths > 0], widths[widths > 0]
        shape = f"expected a log probability, {order} word(s) and perhaps a back-off weight."
        self._check((self._widths == order + 1) | (self._widths == order + 2), self.firsts, shape)

    def entries(self, finder: WordFinder) -> Entries:
        log_probs, log_backoffs = self._logs(self.firsts), np.zeros(len(self.firsts), np.float32)
        weighted = np.flatnonzero(self._widths == self._order + 2)
        log_backoffs[weighted] = self._logs(self.firsts[weighted] + self._order + 1)
        words = np.empty((self._order, len(self.firsts)), np.int32)
        for row in range(self._order):
            places = self.firsts + row + 1
            words[row] = finder.find(self.fields.at(places))
            self._check(words[row] >= 0, places, "the word '{}' is not among the 1-grams.")
        return Entries(words, log_probs, log_backoffs)

    def _logs(self, places: NDArray[np.int64]) -> NDArray[np.float32]:
        values = self.fields.at(places).floats()
        self._check(values < 1e30, places, "'{}' is not a log probability or back-off weight.")
        return np.where(values < -1e30, -np.inf, values) * np.float32(math.log(10))

    def _check(self, good: NDArray[np.bool_], places: NDArray[np.int64], cause: str) -> None:
        if not good.all():
            field = self.fields.at(places[~good][:1])
            text = field.array()[0].as_py()[:40].decode(errors="replace")
            self._layout.refuse(self._start + int(field.starts[0]) - 1, cause.format(text))
