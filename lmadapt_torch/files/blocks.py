"""Blocks of whole lines with LF line ends, so that any error can name its line."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, NoReturn

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import count_lines
from lmadapt_torch.limits import MAX_LINE_BYTES

BLOCK_BYTES = 1 << 24


class Block(NamedTuple):
    path: Path
    data: bytes
    line: int  # the number of its first

    def where(self, offset: int) -> str:
        line = self.line + self.data.count(b"\n", 0, offset)
        return f"{self.path}, line {line}"

    def refuse(self, offset: int, cause: str) -> NoReturn:
        raise LmadaptError(f"{self.where(offset)}: {cause}")


def line_blocks(path: Path, chunks: Iterator[bytes]) -> Iterator[Block]:
    """A file's chunks, cut again at line ends. Always yields at least one block."""
    line = 1
    rest = b""
    chunk = next(chunks, b"").removeprefix(codecs.BOM_UTF8)
    for following in chunks:
        cut = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1  # an LF may follow a last CR
        if cut:
            complete = chunk if cut == len(chunk) else memoryview(chunk)[:cut]
            block = _checked(path, rest + complete, line)
            yield block
            line += count_lines(block.data)
            rest = chunk[cut:]
        else:
            rest = rest + chunk
            _check_lines(Block(path, rest, line))
        chunk = following
    yield _checked(path, rest + chunk, line)


def whole_lines(data: bytes, size: int) -> list[bytes]:
    """The lines within the first `size` bytes, without one that is cut short there."""
    lines = data[:size].split(b"\n")
    return lines if len(data) <= size else lines[:-1]


def _checked(path: Path, data: bytes, line: int) -> Block:
    block = Block(path, _with_line_feeds(data), line)
    _check_lines(block)
    return block


def _check_lines(block: Block) -> None:
    data = block.data
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        stop = start + MAX_LINE_BYTES + 1
        if (end := max(data.rfind(b"\n", start, stop), data.rfind(b"\r", start, stop))) < 0:
            block.refuse(
                start, f"this line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB."
            )
        start = end + 1


def _with_line_feeds(data: bytes) -> bytes:
    """CRLF and CR become LF. So does CR CR LF, which Windows's text mode makes of CRLF."""
    if b"\r" not in data:
        return data
    doubled = data.count(b"\r\r\n") == data.count(b"\n")
    return data.replace(b"\r\r\n" if doubled else b"\r\n", b"\n").replace(b"\r", b"\n")
