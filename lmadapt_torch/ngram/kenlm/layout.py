"""What all of KenLM's binary files have: a header, then tables, and then the words."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.limits import MAX_ORDER

MAGIC = b"mmap lm http://kheafield.com/code "
_VERSION_LINE = b"format version 5\n"
# After 56 bytes of text come some known values, which show the machine's byte order and widths.
_KNOWN_VALUES_AT = 56
_KNOWN_VALUES = struct.pack("<3f3IQ", 0, 1, -0.5, 1, 0xFFFFFFFF, 0, 1)
# The order, a table's slots for each entry, the form, whether there are words, the form's version.
_PARAMETERS = struct.Struct("<B3xfI?3xI")
_PARAMETERS_AT = _KNOWN_VALUES_AT + len(_KNOWN_VALUES)
_COUNTS_AT = _PARAMETERS_AT + _PARAMETERS.size
_PROBING_WITH_REST = 1
_TRIE = 2
_LAST_FORM = 5
_BUILD_AGAIN = "Give the ARPA file, or build it again with today's build_binary."


@dataclass(frozen=True)
class BinaryFile:
    path: Path
    data: NDArray[np.uint8]
    counts: list[int]  # the n-grams of each order
    form: int
    slots_per_entry: float  # in a probing file

    @staticmethod
    def of(data: NDArray[np.uint8], path: Path) -> "BinaryFile":
        header = data[: _COUNTS_AT + 8 * 256].tobytes()
        if header.startswith(MAGIC + b"incomplete"):
            raise LmadaptError(f"{path}: KenLM did not finish building this file. {_BUILD_AGAIN}")
        if len(header) < _COUNTS_AT:
            _cut_short(path)
        if not header.startswith(MAGIC + _VERSION_LINE):
            version = header[len(MAGIC) : _KNOWN_VALUES_AT].partition(b"\n")[0]
            raise LmadaptError(
                f"{path} is in KenLM's {version.decode('ascii', 'replace')}, and only version 5 "
                f"can be read. {_BUILD_AGAIN}"
            )
        if header[_KNOWN_VALUES_AT:_PARAMETERS_AT] != _KNOWN_VALUES:
            raise LmadaptError(
                f"{path} was built on a 32-bit or big-endian machine, or is damaged. {_BUILD_AGAIN}"
            )
        order, slots, form, has_words, version = _PARAMETERS.unpack_from(header, _PARAMETERS_AT)
        if len(header) < _COUNTS_AT + 8 * order:
            _cut_short(path)
        counts = list(struct.unpack_from(f"<{order}Q", header, _COUNTS_AT))
        file = BinaryFile(path, data, counts, form, slots)
        is_sane = 2 <= order <= MAX_ORDER and form <= _LAST_FORM and 1 <= slots < 1e6
        file.expect(is_sane, "its header is not valid")
        file.expect_version("tables", version, int(file.is_trie))
        if not has_words:
            raise LmadaptError(
                f"{path} was built without its words (build_binary -v), so it has only their "
                "hashes. Give the ARPA file, or build it again without -v."
            )
        return file

    @property
    def is_trie(self) -> bool:
        return self.form >= _TRIE

    @property
    def is_quantised(self) -> bool:
        return self.is_trie and bool((self.form - _TRIE) & 1)

    @property
    def compresses_pointers(self) -> bool:
        return self.is_trie and bool((self.form - _TRIE) & 2)

    @property
    def has_rest_costs(self) -> bool:
        return self.form == _PROBING_WITH_REST

    @property
    def header_size(self) -> int:
        return aligned(_COUNTS_AT + 8 * len(self.counts))

    def array(self, start: int, count: int, dtype: DTypeLike) -> NDArray[Any]:
        """A view of `count` items from a byte offset."""
        end = start + count * np.dtype(dtype).itemsize
        if end > len(self.data):
            _cut_short(self.path)
        return self.data[start:end].view(dtype)

    def words(self, start: int, count: int) -> pa.Array:
        """The bytes of each word, by KenLM's id. Each ends in a zero, and <unk> is the first."""
        *words, rest = self.data[start:].tobytes().split(b"\0")
        if len(words) < count:
            _cut_short(self.path)
        is_whole = len(words) == count and not rest and words[:1] == [b"<unk>"]
        self.expect(is_whole, "its words are not where the header says")
        return pa.array(words, pa.large_binary())

    def expect(self, holds: object, fault: str) -> None:
        if not holds:
            raise LmadaptError(f"{self.path}: this KenLM file is damaged: {fault}. Copy it again.")

    def expect_version(self, part: str, found: int, known: int) -> None:
        if found != known:
            raise LmadaptError(
                f"{self.path} has version {found} of KenLM's {part}, and only version {known} can "
                f"be read. {_BUILD_AGAIN}"
            )


def aligned(offset: int) -> int:
    return (offset + 7) // 8 * 8


def _cut_short(path: Path) -> NoReturn:
    raise LmadaptError(f"{path}: this KenLM file is cut short. Copy or download it again.")
