"""Small conversions around Arrow arrays of strings."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import notice

STRING = pa.large_string()
_LARGEST_DECIMAL = 1e11
_CACHED_BYTES = 1 << 18
_FIRST_LEAD_OF_MARKS = 0xCC  # in UTF-8, the first byte of U+0300
_CONTEXT_BYTES = 128  # before a piece; Unicode's stream-safe text has at most 30 marks in a row


def string_array(values: Iterable[str | bytes | None]) -> pa.Array:
    return pa.array(values, STRING)


def join(columns: Iterable[pa.Array | str], separator: str) -> pa.Array:
    """The columns joined row by row. A plain string stands for a column of itself."""
    parts = [pa.scalar(part, STRING) if isinstance(part, str) else part for part in columns]
    return pc.binary_join_element_wise(*parts, pa.scalar(separator, STRING))


def buffers_of(values: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The bytes of all the strings, end to end, and their offsets [strings + 1]."""
    _, offset_buffer, data = values.buffers()
    if not len(values):
        return np.zeros(0, np.uint8), np.zeros(1, np.int64)
    offsets = np.frombuffer(offset_buffer, np.int64, len(values) + 1, 8 * values.offset)
    return np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0]


def from_buffers(data: NDArray[np.uint8], offsets: NDArray[np.int64]) -> pa.Array:
    return pa.LargeStringArray.from_buffers(
        len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data)
    )


def to_numpy(values: pa.Array) -> NDArray[Any]:
    """An Arrow array of numbers or truth values, with no nulls, as numpy."""
    array: NDArray[Any] = values.to_numpy(zero_copy_only=False)
    return array


def split_fields(lines: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    """The fields between ASCII white space, and offsets [lines + 1] into them.

    Each field keeps the one separator that ends it, so no bytes move. A run of separators gives
    blank fields.
    """
    data, offsets = buffers_of(join([lines, ""], " "))
    is_gap = (data == ord(" ")) | (data - np.uint8(ord("\t")) < 5)  # from tab to CR; less wraps
    ends = np.append(0, np.flatnonzero(is_gap) + 1)
    return from_buffers(data, ends), np.searchsorted(ends, offsets)


def split_words(lines: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    """The words between ASCII white space, and offsets [lines + 1] into them."""
    fields, offsets = split_fields(lines)
    words = pc.ascii_trim_whitespace(fields)
    kept = np.flatnonzero(to_numpy(pc.binary_length(words)))
    return words.take(kept), np.searchsorted(kept, offsets)


def recoded(values: pa.Array, source: str, target: str) -> pa.Array:
    """The bytes of strings without line breaks, in another encoding."""
    data = buffers_of(join([values.view(STRING), ""], "\n"))[0].tobytes()
    return pa.array(data.decode(source).encode(target).split(b"\n")[:-1], pa.large_binary())


def join_rows(words: pa.Array, offsets: NDArray[np.int64], separator: str = " ") -> pa.Array:
    """The words of each row, by offsets [rows + 1], with the separator between them."""
    rows = pa.LargeListArray.from_arrays(offsets, words)
    return pc.binary_join(rows, pa.scalar(separator, STRING))


def collapse_spaces(texts: pa.Array) -> pa.Array:
    """The strings with one space for each run of ASCII white space, and none at the ends."""
    odd = r"[\s\v]{2,}|[\t\n\v\f\r]"
    return pc.ascii_trim_whitespace(pc.replace_substring_regex(texts, odd, " "))


def remove_spaces(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, r"[\s\v\pZ]+", "")


def split_lines(data: bytes) -> pa.Array:
    """The lines of valid UTF-8, without the ASCII white space around them."""
    ends = (np.flatnonzero(piece == ord("\n")) + (start + 1) for start, piece in byte_pieces(data))
    offsets = np.concatenate([[0], *ends, [len(data)]])
    return pc.ascii_trim_whitespace(from_buffers(np.frombuffer(data, np.uint8), offsets))


def count_lines(data: bytes | memoryview) -> int:
    """The line feeds, three times as fast as `bytes.count`."""
    return sum(int(np.count_nonzero(piece == ord("\n"))) for _, piece in byte_pieces(data))


def byte_pieces(
    data: bytes | memoryview | NDArray[np.uint8],
) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """The bytes in pieces that stay in the cache, and where each starts."""
    codes = np.frombuffer(data, np.uint8)
    for start in range(0, len(codes), _CACHED_BYTES):
        yield start, codes[start : start + _CACHED_BYTES]


def without_empty(values: pa.Array) -> pa.Array:
    """Returns the strings that are not empty, without copying their bytes."""
    data, offsets = buffers_of(values)
    return from_buffers(data, offsets[np.append(True, np.diff(offsets) > 0)])


def to_nfc(text: str) -> str:
    """The text in Unicode's form NFC, without the byte-order marks of joined files.

    It is the same object if there is nothing to change.
    """
    return unicodedata.normalize("NFC", text.replace("\ufeff", ""))


def is_composed(data: bytes | memoryview | NDArray[np.uint8]) -> bool:
    """Whether `to_nfc` surely leaves this UTF-8 as it is.

    Python's check keeps other threads waiting, so it sees only the characters that could change,
    each with the one before it. Latin, Cyrillic, Chinese and most Korean ones cannot.
    """
    codes = np.frombuffer(data, np.uint8)
    for start, piece in byte_pieces(codes):
        if piece.max() < _FIRST_LEAD_OF_MARKS:
            continue
        is_inert = (piece >> 1 == 0xD0 >> 1) | ((piece - np.uint8(0xE4) <= 9) & (piece != 0xEA))
        leads = np.flatnonzero((piece >= _FIRST_LEAD_OF_MARKS) > is_inert)
        around = codes[max(0, start - _CONTEXT_BYTES) : start + len(piece) + 3]
        if len(leads) < len(piece) // 16:
            is_near = np.zeros(len(around), bool)
            leads += min(start, _CONTEXT_BYTES)
            is_near.put(leads[:, None] + np.arange(-3, 4), True, "clip")
            is_near[:_CONTEXT_BYTES] = True
            around = around[is_near]
        text = str(around.data, "utf-8", "replace")
        if to_nfc(text) != text:
            return False
    return True


def check_rewritten(text: str, name: object) -> None:
    """A notice of one-character tokens that NFC changes. Codes of subword pieces can be such."""
    tokens = set(re.findall(r"(?<![^ \t\n])[\u0340-\ufefe\uff00-\U0002ffff](?![^ \t\n])", text))
    if changed := [token for token in tokens if to_nfc(token) != token]:
        notice(
            f"{name}: composing accents rewrites tokens such as U+{ord(min(changed)):04X}, which "
            "may then merge with others. A model trained with --set compose_accents=false leaves "
            "them alone."
        )


def lower_case(texts: pa.Array) -> pa.Array:
    """Lowers the letter case, with Greek's final sigma, which Arrow does not know."""
    if "Σ".encode() in buffers_of(texts)[0].tobytes():
        texts = pc.replace_substring_regex(texts, r"(\pL\pM*)Σ([^\pL\pM]|$)", r"\1ς\2")
    return pc.utf8_lower(texts)


def regex_escaped(characters: Iterable[str]) -> str:
    """The characters, escaped for a character class in Arrow's patterns."""
    return "".join(rf"\x{{{ord(each):X}}}" for each in characters)


def normalise_text(texts: pa.Array, *, compose: bool = True, name: object = None) -> pa.Array:
    """Strings as they would be read from a file: in NFC, and with LF line ends.

    Given their source's name, there is a notice if whole tokens are rewritten.
    """
    data = buffers_of(texts)[0]
    if any((piece == ord("\r")).any() for _, piece in byte_pieces(data)):
        texts = pc.replace_substring_regex(texts, r"\r\n?", "\n")
    if compose and not is_composed(data):
        if name is not None:
            check_rewritten("\n".join(texts.drop_null().to_pylist()), name)
        return string_array(text and to_nfc(text) for text in texts.to_pylist())
    return texts


def decimal_lines(numbers: NDArray[np.float64]) -> str:
    """Returns a line for each number, to six decimals. Unlike Python, Arrow frees the GIL."""
    if not (np.abs(numbers) < _LARGEST_DECIMAL).all():
        return "".join(f"{number:.6f}\n" for number in numbers)
    texts = pa.array(numbers).cast(pa.decimal128(18, 6)).cast(STRING)
    empty, newline = string_array(["", "\n"])
    return buffers_of(pc.binary_join_element_wise(texts, empty, newline))[0].tobytes().decode()
