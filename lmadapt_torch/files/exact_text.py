"""A file's text just as it is, so that writing it again gives the same bytes."""

import codecs
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.blocks import line_blocks
from lmadapt_torch.files.charsets import (
    SUPERSETS,
    codec_name,
    decode_blocks,
    wide_encoding,
    wide_to_utf8,
)
from lmadapt_torch.files.compression import open_input


class ExactText(NamedTuple):
    text: str  # with its own line ends and accents, and any byte-order mark
    encoding: str = "utf-8"

    def can_hold(self, text: str) -> bool:
        return text.encode(self.encoding, "replace").decode(self.encoding) == text

    @property
    def data(self) -> bytes:
        return self.text.encode(self.encoding, "replace")


def read_exactly(path: Path, encoding: str | None) -> ExactText:
    """It accepts what `TextFile` accepts, with the same messages."""
    given = codec_name(encoding)
    with open_input(path) as file:
        data = file.read()
    blocks = line_blocks(path, wide_to_utf8(path, iter([data]), given))
    for _ in decode_blocks(blocks, given, compose=False):  # only for its errors and notices
        pass
    for name in _encodings(data, given):
        with suppress(UnicodeError):
            if (text := data.decode(name)).encode(name) == data:
                return ExactText(text, name)
    raise LmadaptError(f"{path} could not be written back in {given}. Save it as UTF-8.")


def _encodings(data: bytes, given: str | None) -> list[str]:
    wide = wide_encoding(data, given or "")
    if wide in ("utf-16", "utf-32"):  # by its mark
        return [f"{wide}-{'le' if data.startswith(codecs.BOM_UTF16_LE) else 'be'}"]
    if wide is not None or given is None or given.startswith("utf"):
        return [wide or "utf-8"]
    legacy = [given, SUPERSETS.get(given, given)]
    return legacy if data.isascii() else ["utf-8", *legacy]
