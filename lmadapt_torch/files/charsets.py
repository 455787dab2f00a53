"""Character sets: detecting UTF-16 and UTF-32, and decoding legacy encodings."""

import codecs
from collections.abc import Iterator
from itertools import compress
from operator import ne
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.strings import check_rewritten, from_buffers, is_composed, to_nfc
from lmadapt_torch.tensors import map_ahead

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Windows saves these larger sets under the names of the smaller ones.
SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949"}
_WIDE = ("utf-16", "utf-32")
_SEVEN_BIT = ("utf-7", "iso2022", "hz")  # these pass for ASCII, so they apply whenever given
_MIN_UTF8_CHARACTERS = 8
_MIXED = "this is not UTF-8, though other lines are. Save the whole file in one encoding."
_NOT_UTF8 = (
    "this is not UTF-8 text. Save it as UTF-8, or give --encoding, such as cp1252, gbk, "
    "shift-jis or euc-kr."
)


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
    return None if name.startswith("utf-8") else name


def decode_blocks(
    blocks: Iterator[Block], legacy: str | None, compose: bool = True, threads: int = 0
) -> Iterator[Block]:
    """Recodes the blocks as UTF-8, in NFC if asked. The threads check later blocks meanwhile.

    A file that is valid UTF-8 is read as that, even given a codec.
    """

    def checked(block: Block) -> tuple[Block, bool, bool]:
        """The block, whether it is ASCII, and whether it is UTF-8 that needs no change."""
        codes = np.frombuffer(block.data, np.uint8)
        if not codes.min(initial=1):
            block.refuse(block.data.find(b"\0"), "this is not text, as it holds a zero byte.")
        if codes.max(initial=0) < 128:
            return block, True, True
        return block, False, _is_utf8(codes) and (not compose or is_composed(codes))

    settled = False
    for block, is_ascii, is_final in map_ahead(checked, blocks, workers=threads):
        if legacy and not (is_ascii or settled or _is_legacy(block)):
            legacy = None
        if not is_ascii and (legacy or not is_final):
            text = _decoded(block, legacy, settled)
            if compose:
                text = _composed(text, block.path)
            block = block._replace(data=text.encode(errors="replace"))
        settled |= not is_ascii
        yield block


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


def wide_to_utf8(path: Path, chunks: Iterator[bytes], given: str | None) -> Iterator[bytes]:
    """UTF-16 and UTF-32 become UTF-8, and any other bytes stay as they are."""
    first = next(chunks, b"")
    if (encoding := wide_encoding(first, given or "")) is None:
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


def wide_encoding(start: bytes, given: str) -> str | None:
    """Tells a wide encoding by its mark, by --encoding, or by the zeros beside ASCII characters."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    sample = start[:4096]
    is_wide = given.startswith(_WIDE)
    if given.startswith(_SEVEN_BIT):
        return given
    if b"\0" not in sample:
        return None
    if is_wide and given.endswith(("le", "be")):
        return given
    if not is_wide and _has_stray_zeros(sample):
        return None
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(sample)
        except UnicodeError:
            continue
        plain = text.encode("ascii", "ignore")
        words = plain.split()
        has_white_space = bool(plain) and words != [plain]
        if has_white_space and b"".join(words).decode().isprintable():
            return encoding
    return None


def _has_stray_zeros(sample: bytes) -> bool:
    """Whether it is plain UTF-8 but for a few zeros. Plain text in UTF-16 is half zeros."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample.replace(b"\0", b""))
    is_plain = "\ufffd" not in text and "".join(text.split()).isprintable()
    return is_plain and 3 * sample.count(0) < len(sample)


def _is_legacy(block: Block) -> bool:
    """Whether it is not UTF-8. One that is mostly so is refused: either reading would garble it."""
    try:
        block.data.decode()
    except UnicodeDecodeError as error:
        loose = block.data.decode(errors="replace")
        bad = loose.count("\ufffd")
        plain = len(loose.encode("ascii", "ignore"))
        if len(loose) - plain - bad >= max(_MIN_UTF8_CHARACTERS, 2 * bad):
            block.refuse(error.start, _MIXED)
        return True
    notice(f"{block.path} is valid UTF-8, so it is read as that, and not by --encoding.")
    return False


def _decoded(block: Block, legacy: str | None, settled: bool) -> str:
    for encoding in [legacy, SUPERSETS.get(legacy, legacy)] if legacy else ["utf-8"]:
        try:
            return block.data.decode(encoding)
        except UnicodeDecodeError as error:
            fault = error.start
    cause = _MIXED if settled else _NOT_UTF8
    if legacy:
        cause = f"this is not {legacy} text. Give another --encoding."
    raise LmadaptError(f"{block.where(fault)}: {cause}")
