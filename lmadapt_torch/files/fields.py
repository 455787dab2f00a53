"""Fields of raw bytes, read as numbers or looked up as words on the device, without strings."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.files.strings import buffers_of, join, to_numpy
from lmadapt_torch.tensors import (
    MIXING_MULTIPLIER,
    Device,
    KeyTable,
    from_host,
    take,
    to_host,
    unique_inverse,
    where_true,
)
from lmadapt_torch.tensors.raw_bytes import (
    first_bytes,
    read_int64,
    read_short_decimals,
    where_at_most,
)

_PACKED_BYTES = 15
_LINE_END = np.frombuffer(b"\n", np.uint8)
_SPARE = np.frombuffer(b"." * 16, np.uint8)
_NUMBER = r"(?i)^-?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)$"


@dataclass(frozen=True)
class Fields:
    """Ranges of bytes, in ascending order."""

    host_data: NDArray[np.uint8]  # with spare bytes at its end, so that 16 can be read anywhere
    data: Tensor  # the same, on the device
    starts: Tensor  # [fields] int64
    ends: Tensor  # [fields] int64

    @staticmethod
    def of_lines(data: NDArray[np.uint8], device: Device = "cpu") -> tuple["Fields", Tensor]:
        """The fields between spaces, tabs and line ends; and offsets [lines + 1] into them.

        A line end is put before the data, so each field starts one byte later than it did.
        """
        fields, marks = Fields._between_gaps(data, "\n", device)
        return fields._without_empty(where_true(marks == ord("\n")))

    @staticmethod
    def of_sentences(sentences: pa.Array, device: Device) -> tuple["Fields", Tensor]:
        """The fields between ASCII white space, and offsets [sentences + 1] into them."""
        data, offsets = buffers_of(join([sentences, ""], " "))
        fields = Fields._between_gaps(data[:-1], "\r", device)[0]
        return fields._without_empty(
            torch.searchsorted(fields.starts, from_host(offsets + 1, device))
        )

    @staticmethod
    def of_array(values: pa.Array, device: Device) -> "Fields":
        """A field for each string."""
        data, offsets = buffers_of(values)
        data = np.append(data, _SPARE)
        bounds = from_host(offsets, device)
        return Fields(data, from_host(data, device), bounds[:-1], bounds[1:])

    @staticmethod
    def _between_gaps(
        data: NDArray[np.uint8], last: str, device: Device
    ) -> tuple["Fields", Tensor]:
        """Split at each space, and each byte from a tab to `last`.

        Also those bytes, [fields + 1].
        """
        data = np.concatenate([_LINE_END, data, _LINE_END, _SPARE])
        raw = from_host(data, device)
        gaps = where_at_most(raw, ord(" "))
        marks = take(raw, gaps)
        span = ord(last) - ord("\t")  # bytes below a tab wrap around, and so lie beyond it too
        # Not 0 for a control byte that is no gap. Arithmetic on bytes is quicker than comparing.
        beyond = (marks - ord("\t")).clamp_(min=span).sub_(span)
        others = beyond.minimum(marks ^ ord(" "))
        if bool(others.any()):
            real = where_true(others == 0)
            gaps = take(gaps, real)
            marks = take(marks, real)
        return Fields(data, raw, gaps[:-1] + 1, gaps[1:]), marks

    def _without_empty(self, offsets: Tensor) -> tuple["Fields", Tensor]:
        if int((lengths := self.ends - self.starts).min()):
            return self, offsets
        kept = where_true(lengths.bool())
        return self.at(kept), torch.searchsorted(kept, offsets)

    def __len__(self) -> int:
        return len(self.starts)

    def at(self, places: Tensor) -> "Fields":
        return replace(self, starts=take(self.starts, places), ends=take(self.ends, places))

    def array(self) -> pa.Array:
        """The fields' bytes."""
        return self._between_nulls().drop_null()

    def floats(self) -> Tensor:
        """The fields as float32, with NaN for one that is not a number."""
        values, others = read_short_decimals(self.data, self.starts, self.ends)
        return values.scatter_(0, others, from_host(self.at(others)._parsed(), values.device))

    def packed(self) -> tuple[Tensor, Tensor]:
        """The first 8 bytes, and a key of the first 15 and the length. A longer field's is 16."""
        lengths = (self.ends - self.starts).clamp_(max=_PACKED_BYTES + 1)
        heads = first_bytes(read_int64(self.data, self.starts), lengths)
        long = where_true(lengths > 8)
        tails = read_int64(self.data, take(self.starts, long).add_(8))
        tails = first_bytes(tails, take(lengths, long).sub_(8).clamp_(max=7))
        keys = lengths.bitwise_left_shift_(56).add_(heads, alpha=MIXING_MULTIPLIER)
        return heads, keys.scatter_add_(0, long, tails)

    def _parsed(self) -> NDArray[np.float32]:
        try:
            values = self._between_nulls().cast(pa.float32())
            return np.frombuffer(values.buffers()[1] or b"", np.float32, len(values))[::2]
        except pa.ArrowInvalid:
            fields = self.array()
            valid = pc.match_substring_regex(fields, _NUMBER)
            return to_numpy(
                pc.if_else(valid, fields, pa.scalar(b"nan", fields.type)).cast(pa.float32())
            )

    def _between_nulls(self) -> pa.Array:
        """Each field, and then a null over the bytes up to the next. Nothing is copied."""
        edges = np.append(to_host(torch.stack([self.starts, self.ends], 1)), len(self.data))
        valid = np.full(len(self) // 4 + 1, 0b01010101, np.uint8)  # Arrow's bitmap: every other one
        buffers = list(map(pa.py_buffer, (valid, edges, self.host_data)))
        return pa.LargeBinaryArray.from_buffers(pa.large_binary(), 2 * len(self), buffers)


class WordFinder:
    """Exact ids of fields among unique words. Words of up to 15 bytes are packed into integers."""

    def __init__(self, words: pa.Array, device: Device = "cpu") -> None:
        fields = Fields.of_array(words, device)
        self._heads, keys = fields.packed()
        short = where_true(fields.ends - fields.starts <= _PACKED_BYTES)
        unique, ranks = unique_inverse(take(keys, short))
        self._table = KeyTable.build(unique, room=2)
        # By the table's id plus 1, so that a miss gives -1.
        self._ids = short.new_full((len(unique) + 1,), -1).scatter_(0, ranks + 1, short).int()
        self._other_ids = np.append(to_host(where_true(self.find_short(fields) < 0)), -1)
        self._others = words.take(self._other_ids[:-1])

    def __len__(self) -> int:
        return len(self._heads)

    def find(self, fields: Fields) -> Tensor:
        """The id of each, or -1; int32."""
        ids = self.find_short(fields)
        if not len(missed := where_true(ids < 0)):
            return ids
        found = pc.index_in(fields.at(missed).array(), value_set=self._others)
        others = from_host(self._other_ids[to_numpy(found.fill_null(-1))], ids.device)
        return ids.scatter_(0, missed, others.int())

    def find_short(self, fields: Fields) -> Tensor:
        """`find`, but with -1 for some known words too: the long ones, and any that collide.

        Where both the key and the first 8 bytes agree, so must the rest.
        """
        heads, keys = fields.packed()
        ids = take(self._ids, self._table.find(keys).add_(1))
        differ = take(self._heads, ids.clamp(min=0)).bitwise_xor_(heads)
        return ids.bitwise_or_(differ.bool().int().neg_())  # -1 where they differ
