"""Bytes to text: UTF-8 if they are that, or else by --encoding, or else by charset-normalizer."""

import codecs
import re
from collections.abc import Iterator
from itertools import compress
from operator import ne
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.strings import check_rewritten, from_buffers, is_composed, to_nfc
from lmadapt_torch.tensors import map_ahead

# What desktops save text in. A short text would often pass for some rarer encoding.
_LIKELY = [
    *(f"cp{number}" for number in (874, 932, 949, 950, *range(1250, 1258))),
    *(f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_le", "_be")),
    "euc_jp",
    "gb18030",
]
# Windows saves these larger sets under the names of the smaller ones.
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949"}
# Their bytes must be decoded before any line end can be found, or they pass for ASCII.
_DECODED_FIRST = ("utf-16", "utf-32", "utf-7", "iso2022", "hz")
_SAMPLE_BYTES = 1 << 16
_MIN_UTF8_CHARACTERS = 8
_MIXED = "this is not UTF-8, though other lines are. Save the whole file in one encoding."
_UNKNOWN = (
    "this is not UTF-8 text. Save it as UTF-8, or give --encoding, such as cp1252, gbk, "
    "shift-jis or euc-kr."
)


class ExactText(NamedTuple):
    """A file's text just as it is, so that writing it again gives the same bytes."""

    text: str  # with its own line ends and accents, and any byte-order mark
    encoding: str = "utf-8"

    @staticmethod
    def of(path: Path, data: bytes, encoding: str | None) -> "ExactText":
        """It accepts what `TextFile` accepts, with the same messages."""
        given = codec_name(encoding)
        name = wide_encoding(data, given) or _encoding_of(Block(path, data, 1), given)
        if name in ("utf-16", "utf-32"):  # Without its byte order, Python would choose one.
            name += "-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be"
        text = _decoded(Block(path, data, 1), name)
        _check_is_text(Block(path, text.encode(errors="replace"), 1))
        if text.encode(name, "replace") != data:
            raise LmadaptError(f"{path} could not be written back in {name}. Save it as UTF-8.")
        return ExactText(text, name)

    def can_hold(self, text: str) -> bool:
        return text.encode(self.encoding, "replace").decode(self.encoding) == text

    @property
    def data(self) -> bytes:
        return self.text.encode(self.encoding, "replace")


def codec_name(encoding: str | None) -> str | None:
    """Python's name for an encoding that a user gave. None for UTF-8, which is the default."""
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError, TypeError):
        raise LmadaptError(
            f"'{encoding}' is no known encoding. Some are cp1252, gbk, shift-jis and euc-kr."
        ) from None
    return None if name.startswith("utf-8") else _SUPERSETS.get(name, name)


def decode_blocks(
    blocks: Iterator[Block], given: str | None, compose: bool = True, threads: int = 0
) -> Iterator[Block]:
    """Recodes the blocks as UTF-8, in NFC if asked. The threads check later blocks meanwhile.

    The first block that is not ASCII settles the encoding.
    """

    def checked(block: Block) -> tuple[Block, bool, bool]:
        """Returns the block, whether it is ASCII, and whether it is UTF-8 that needs no change."""
        codes = np.frombuffer(block.data, np.uint8)
        _check_is_text(block)
        if codes.max(initial=0) < 128:
            return block, True, True
        return block, False, _is_utf8(codes) and (not compose or is_composed(codes))

    encoding = None
    for block, is_ascii, is_final in map_ahead(checked, blocks, workers=threads):
        if not is_ascii:
            encoding = encoding or _encoding_of(block, given)
            if encoding != "utf-8" or not is_final:
                text = _decoded(block, encoding)
                text = _composed(text, block.path) if compose else text
                block = block._replace(data=text.encode(errors="replace"))
        yield block


def wide_to_utf8(path: Path, chunks: Iterator[bytes], given: str | None) -> Iterator[bytes]:
    """UTF-16 and UTF-32 become UTF-8, and any other bytes stay as they are."""
    first = next(chunks, b"")
    if (encoding := wide_encoding(first, given)) is None:
        yield first
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield decoder.decode(first).encode()
        yield from (decoder.decode(chunk).encode() for chunk in chunks)
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise LmadaptError(
            f"{path}: it begins as {encoding}, but is cut short or damaged "
            f"({getattr(error, 'reason', error)})."
        ) from error


def wide_encoding(start: bytes, given: str | None) -> str | None:
    """Returns the encoding of a file that must be decoded before it is cut into lines."""
    sample = start[:_SAMPLE_BYTES]
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        return "utf-32" if start.startswith((codecs.BOM_UTF32_LE, b"\0")) else "utf-16"
    if given and given.startswith(_DECODED_FIRST) and given not in ("utf-16", "utf-32"):
        return given if b"\0" in sample or not given.endswith(("le", "be")) else None
    found = _detected(sample) if b"\0" in sample else None
    return found if found and found.startswith(_DECODED_FIRST) else None


def _encoding_of(block: Block, given: str | None) -> str:
    """Text that is mostly UTF-8 counts as that, since any other reading would garble it."""
    if given and block.data.isascii():
        return "utf-8" if given.startswith(_DECODED_FIRST) else given
    if _is_utf8(np.frombuffer(block.data, np.uint8)):
        if given:
            notice(f"{block.path} is valid UTF-8, so it is read as that, and not by --encoding.")
        return "utf-8"
    loose = block.data.decode(errors="replace")
    n_bad = loose.count("\ufffd")
    n_good = len(loose) - len(loose.encode("ascii", "ignore")) - n_bad
    if n_good >= (max(_MIN_UTF8_CHARACTERS, 2 * n_bad) if given else n_bad):
        return "utf-8"
    if given:
        return given
    _check_is_text(block)
    lines = b"".join(re.findall(rb"(?m)^[\0-\t\v-\x7f]*+[\x80-\xff].*\n?", block.data))
    if (found := _detected(lines)) is None:
        block.refuse(block.data.find(lines[:1000].partition(b"\n")[0]), _UNKNOWN)
    word = max(re.split(r"[ \t\r\n]", lines.decode(found)), key=lambda each: not each.isascii())
    notice(
        f"{block.path} is not UTF-8, and is read as {found}, as in '{word[:20]}'. If that is "
        "wrong, give --encoding."
    )
    return found


def _detected(data: bytes) -> str | None:
    """Western Europe's code page wins among the cleanest readings, as it is the commonest."""
    from charset_normalizer import from_bytes

    best = min(
        from_bytes(data, cp_isolation=_LIKELY, preemptive_behaviour=False),
        key=lambda each: (each.chaos, "cp1252" not in each.could_be_from_charset, -each.coherence),
        default=None,
    )
    if best is None:
        return None
    return "cp1252" if "cp1252" in best.could_be_from_charset else codec_name(best.encoding)


def _check_is_text(block: Block) -> None:
    if (place := block.data.find(b"\0")) >= 0:
        block.refuse(place, "this is not text, as it holds a zero byte.")


def _decoded(block: Block, encoding: str) -> str:
    try:
        return block.data.decode(encoding)
    except UnicodeDecodeError as error:
        other = f"this is not {encoding} text. Give another --encoding."
        block.refuse(error.start, _MIXED if encoding == "utf-8" else other)


def _is_utf8(codes: NDArray[np.uint8]) -> bool:
    """Unlike Python's decoder, Arrow makes no copy, and lets other threads run."""
    try:
        from_buffers(codes, np.array([0, len(codes)])).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _composed(text: str, path: Path) -> str:
    """The text in NFC. It goes by lines, since Python passes quickly over those that are so."""
    lines = text.split("\n")
    composed = list(map(to_nfc, lines))
    check_rewritten("\n".join(compress(lines, map(ne, lines, composed))), path)
    return "\n".join(composed)
