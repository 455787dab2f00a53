"""Opening input: files and standard input, decompressed by name or by signature."""

import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from io import BytesIO, FileIO
from pathlib import Path
from typing import IO, Any

from lmadapt_torch.errors import LmadaptError, reason
from lmadapt_torch.files.paths import COMPRESSORS, STANDARD_STREAM

_SIGNATURES = {
    ".gz": re.compile(rb"\x1f\x8b\x08"),
    ".bz2": re.compile(rb"BZh\d1AY&SY"),
    ".xz": re.compile(rb"\xfd7zXZ\x00"),
}


@contextmanager
def open_input(path: Path, *, seekable: bool = False) -> Iterator[IO[bytes]]:
    """A file, or `-` for standard input, decompressed as its name or its first bytes say."""
    try:
        with ExitStack() as stack:
            file: Any = sys.stdin.buffer if path == STANDARD_STREAM else None
            file = file or stack.enter_context(path.open("rb"))
            if seekable and not file.seekable():
                file = BytesIO(file.read())
            start = file.peek(10) if hasattr(file, "peek") else file.getvalue()[:10]
            signed = (suffix for suffix, mark in _SIGNATURES.items() if mark.match(start))
            if opener := COMPRESSORS.get(next(signed, path.suffix.lower())):
                file = stack.enter_context(opener(file, "rb"))
            yield file
    except FileNotFoundError:
        raise LmadaptError(f"{path}: no such file or folder.") from None
    except EOFError:
        raise LmadaptError(f"{path}: the compressed data is cut short; copy it again.") from None
    except (OSError, lzma.LZMAError, zlib.error) as error:
        raise LmadaptError(f"{path}: cannot be read: {reason(error)}.") from error


def read_chunks(path: Path, size: int) -> Iterator[bytes]:
    """Each has at least `size` bytes, but the last."""
    with open_input(path) as file:
        is_plain = isinstance(getattr(file, "raw", None), FileIO) and file.seekable()
        length = os.fstat(file.fileno()).st_size if is_plain else 0
        # Ending a plain file's chunks where lines do spares their reader a copy.
        while length > size and (start := file.tell()) + size < length:
            file.seek(start + size)
            rest_of_line = len(file.readline(size // 16))
            file.seek(start)
            if not (chunk := file.read(size + rest_of_line)):
                break
            yield chunk
        if 0 < length <= size:  # asking a small file for a whole chunk would allocate one
            yield file.read()
        else:
            yield from iter(partial(file.read, size), b"")
