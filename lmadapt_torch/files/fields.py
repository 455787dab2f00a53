"""Fields of raw bytes, read as numbers or looked up as words, without making strings of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.strings import buffers_of, to_numpy
from lmadapt_torch.tensors import MIXING_MULTIPLIER, KeyTable, from_host, to_host, unique_inverse

_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64).view(np.int64)
_PACKED_BYTES = 15
_LINE_END, _SPARE = np.frombuffer(b"\n", np.uint8), np.frombuffer(b"." * 16, np.uint8)
_NUMBER = r"(?i)^-?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)$"


@dataclass(frozen=True)
class Fields:
    """Ranges of bytes, in ascending order."""

    data: NDArray[np.uint8]  # with spare bytes at its end, so that 16 can be read from any field
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]

    @staticmethod
    def of_lines(data: NDArray[np.uint8]) -> tuple["Fields", NDArray[np.int64]]:
        """The fields between spaces, tabs and line ends; and offsets [lines + 1] into them.

        A line end is put before the data, so each field starts one byte later than it did.
        """
        data = np.concatenate([_LINE_END, data, _LINE_END, _SPARE])
        gaps = np.flatnonzero(data <= ord(" "))
        marks = data.take(gaps)
        if not (real := (marks == ord(" ")) | (marks - np.uint8(ord("\t")) < 2)).all():
            gaps, marks = gaps[real], marks[real]
        starts, ends, offsets = gaps[:-1] + 1, gaps[1:], np.flatnonzero(marks == ord("\n"))
        if len(empty := np.flatnonzero(starts == ends)):
            starts, ends = np.delete(starts, empty), np.delete(ends, empty)
            offsets -= np.searchsorted(empty, offsets)
        return Fields(data, starts, ends), offsets

    @staticmethod
    def of_array(values: pa.Array) -> "Fields":
        data, offsets = buffers_of(values)
        return Fields(np.append(data, _SPARE), offsets[:-1], offsets[1:])

    def __len__(self) -> int:
        return len(self.starts)

    def at(self, places: NDArray[np.int64]) -> "Fields":
        return Fields(self.data, self.starts.take(places), self.ends.take(places))

    def array(self) -> pa.Array:
        """The fields' bytes."""
        return self._between_nulls().drop_null()

    def floats(self) -> NDArray[np.float32]:
        """NaN for a field that is not a number."""
        try:
            values = self._between_nulls().cast(pa.float32())
            return np.frombuffer(values.buffers()[1] or b"", np.float32, len(values))[::2]
        except pa.ArrowInvalid:
            fields = self.array()
            valid = pc.match_substring_regex(fields, _NUMBER)
            return to_numpy(
                pc.if_else(valid, fields, pa.scalar(b"nan", fields.type)).cast(pa.float32())
            )

    def packed(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The first 8 bytes, and a key of the first 15 and the length. A longer field's is 16."""
        words: NDArray[Any] = np.ndarray(len(self.data) - 7, "<i8", self.data, strides=(1,))
        lengths = np.minimum(self.ends - self.starts, _PACKED_BYTES + 1)
        heads = words[self.starts] & _LOW_BYTES.take(lengths, mode="clip")
        keys, long = heads * MIXING_MULTIPLIER + (lengths << 56), np.flatnonzero(lengths > 8)
        keys[long] += words[self.starts[long] + 8] & _LOW_BYTES[(lengths[long] - 8).clip(max=7)]
        return heads, keys

    def _between_nulls(self) -> pa.Array:
        """Each field, and then a null over the bytes up to the next. Nothing is copied."""
        edges = np.append(np.stack([self.starts, self.ends], 1), len(self.data))
        valid = np.full(len(self) // 4 + 1, 0b01010101, np.uint8)
        buffers = list(map(pa.py_buffer, (valid, edges, self.data)))
        return pa.LargeBinaryArray.from_buffers(pa.large_binary(), 2 * len(self), buffers)


class WordFinder:
    """Exact ids of fields among unique words. Short words are packed into integers, for speed."""

    def __init__(self, words: pa.Array) -> None:
        fields = Fields.of_array(words)
        self._heads, keys = fields.packed()
        short = np.flatnonzero(fields.ends - fields.starts <= _PACKED_BYTES)
        unique, ranks = unique_inverse(from_host(keys[short]))
        self._table, self._ids = (
            KeyTable.build(unique, room=2),
            np.full(len(unique) + 1, -1, np.int32),
        )
        self._ids[to_host(ranks)] = short
        self._other_ids = np.append(np.flatnonzero(self._find_short(fields) < 0), -1)
        self._others = words.take(self._other_ids[:-1])

    def find(self, fields: Fields) -> NDArray[np.int32]:
        """The id of each, or -1."""
        ids = self._find_short(fields)
        if len(missed := np.flatnonzero(ids < 0)):
            found = pc.index_in(fields.at(missed).array(), value_set=self._others)
            ids[missed] = self._other_ids[to_numpy(found.fill_null(-1))]
        return ids

    def _find_short(self, fields: Fields) -> NDArray[np.int32]:
        """Where both the key and the first 8 bytes agree, so must the rest."""
        heads, keys = fields.packed()
        ids: NDArray[np.int32] = self._ids.take(to_host(self._table.find(from_host(keys))))
        ids[self._heads.take(ids) != heads] = -1
        return ids
