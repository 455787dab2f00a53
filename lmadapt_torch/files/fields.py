"""Fields of raw bytes, which are read as numbers on the device, without strings."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.tensors import Device, from_host, take, to_host, where_true
from lmadapt_torch.tensors.byte_ranges import ByteRanges, read_short_decimals, where_at_most

_LINE_END = np.frombuffer(b"\n", np.uint8)
_SPARE = np.frombuffer(b"." * 16, np.uint8)
_NUMBER = r"(?i)^-?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)$"


@dataclass(frozen=True)
class Fields(ByteRanges):
    """Ranges of bytes, in ascending order."""

    host_data: NDArray[np.uint8]  # the same as `data`

    @staticmethod
    def of_lines(data: NDArray[np.uint8], device: Device = "cpu") -> tuple["Fields", Tensor]:
        """The fields between spaces, tabs and line ends; and offsets [lines + 1] into them.

        A line end is put before the data, so each field starts one byte later than it did.
        """
        data = np.concatenate([_LINE_END, data, _LINE_END, _SPARE])
        raw = from_host(data, device)
        gaps = where_at_most(raw, ord(" "))
        marks = take(raw, gaps)
        # Not 0 for a control byte that is no gap. Arithmetic on bytes is quicker than comparing.
        beyond = (marks - ord("\t")).clamp_(min=1).sub_(1)  # bytes below a tab wrap around
        others = beyond.minimum(marks ^ ord(" "))
        if bool(others.any()):
            real = where_true(others == 0)
            gaps = take(gaps, real)
            marks = take(marks, real)
        fields = Fields(raw, gaps[:-1] + 1, gaps[1:], data)
        offsets = where_true(marks == ord("\n"))
        if int((lengths := fields.lengths).min()):
            return fields, offsets
        kept = where_true(lengths.bool())
        return fields.at(kept), torch.searchsorted(kept, offsets)

    def array(self) -> pa.Array:
        """The fields' bytes."""
        return self._between_nulls().drop_null()

    def floats(self) -> Tensor:
        """The fields as float32, with NaN for one that is not a number."""
        values, others = read_short_decimals(self.data, self.starts, self.ends)
        return values.scatter_(0, others, from_host(self.at(others)._parsed(), values.device))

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
