"""A text file, read as blocks of whole lines in one form: UTF-8, NFC, with LF line ends."""

import codecs
import mmap
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from lmadapt_torch.files import blocks as line_reading
from lmadapt_torch.files.blocks import Block, line_blocks
from lmadapt_torch.files.charsets import codec_name, decode_blocks, wide_to_utf8
from lmadapt_torch.files.compression import read_chunks
from lmadapt_torch.files.paths import STANDARD_STREAM, FilePath, can_be_read_twice, file_size
from lmadapt_torch.files.strings import byte_pieces
from lmadapt_torch.tensors import map_batches, read_ahead, slices

Bytes = bytes | mmap.mmap
_LONG_FILE = 1 << 23  # bytes, which may be compressed


class TextFile:
    """A path and its --encoding. What is read from a pipe is kept, so it can be read again."""

    def __init__(
        self, path: FilePath, encoding: str | None = None, *, compose: bool = True, threads: int = 0
    ) -> None:
        self.path = path if isinstance(path, Path) else Path(path)
        self.encoding = codec_name(encoding)
        self.compose = compose
        # They read and parse ahead, which pays only in a file of several blocks.
        self.threads = threads if threads and file_size(self.path) > _LONG_FILE else 0
        self._peeked: list[Block] = []
        self._rest: Iterator[Block] | None = None

    def peek(self) -> Block:
        """The first block, which `blocks` then yields without reading it again."""
        if self._rest is None:
            self._rest = self._decoded()
            self._peeked = [next(self._rest)]
        return self._peeked[0]

    def blocks(self) -> Iterator[Block]:
        """Yields at least one block, even for an empty file."""
        rest = self._rest or self._decoded()
        self._rest = None
        if self._peeked:
            yield self._peeked.pop()
        yield from rest

    def read(self) -> Block:
        """All the blocks as one."""
        whole = Block(self.path, b"".join([block.data for block in self.blocks()]), 1)
        if not can_be_read_twice(self.path):
            self._peeked = [whole]
            self._rest = iter(())
        return whole

    def read_undecoded(self) -> bytes:
        """Reads the file, with any legacy bytes as they are."""
        return b"".join([block.data for block in self._undecoded()])

    def mapped(self) -> Bytes:
        """`read_undecoded`. A file that needs no change is mapped, and so takes no memory."""
        if self.path != STANDARD_STREAM and self.path.is_file():
            with suppress(OSError, ValueError), self.path.open("rb") as file:  # reading says why
                data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                if _is_plain_text(self.path, data, self.encoding):
                    return data
        return self.read_undecoded()

    def _decoded(self) -> Iterator[Block]:
        return decode_blocks(self._undecoded(), self.encoding, self.compose, self.threads)

    def _undecoded(self) -> Iterator[Block]:
        chunks = read_ahead(read_chunks(self.path, line_reading.BLOCK_BYTES), self.threads)
        return line_blocks(self.path, wide_to_utf8(self.path, chunks, self.encoding))


def text_files(paths: Iterable[Path], encoding: str | None) -> list[TextFile]:
    return [TextFile(path, encoding) for path in paths]


def _is_plain_text(path: Path, data: mmap.mmap, encoding: str | None) -> bool:
    """Whether it is neither compressed nor wide, and has LF line ends and no byte-order mark."""
    start = data[: 1 << 12]

    def has_return(part: slice) -> bool:
        return any((piece == ord("\r")).any() for _, piece in byte_pieces(memoryview(data)[part]))

    return (
        next(read_chunks(path, len(start)))[: len(start)] == start
        and next(wide_to_utf8(path, iter([start]), encoding)) is start
        and not start.startswith(codecs.BOM_UTF8)
        and not any(map_batches(has_return, slices(len(data), 1 << 25)))
    )
