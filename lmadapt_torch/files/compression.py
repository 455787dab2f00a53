"""Opening input: files and standard input, decompressed by name or by signature."""

import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from io import BytesIO, FileIO
from itertools import islice
from pathlib import Path
from typing import IO, Any

from lmadapt_torch.errors import LmadaptError, escape_controls, reason
from lmadapt_torch.files.paths import COMPRESSORS, STANDARD_STREAM
from lmadapt_torch.limits import MAX_DOCUMENT_BYTES, MAX_XML_BYTES
from lmadapt_torch.progress import byte_bar

_SIGNATURES = {
    ".gz": re.compile(rb"\x1f\x8b\x08"),
    ".bz2": re.compile(rb"BZh\d1AY&SY"),
    ".xz": re.compile(rb"\xfd7zXZ\x00"),
}


@contextmanager
def open_input(path: Path, *, seekable: bool = False) -> Iterator[IO[bytes]]:
    """A file, or `-` for standard input, decompressed as its name or its first bytes say."""
    with _opened(path, seekable) as (file, _):
        yield file


@contextmanager
def _opened(path: Path, seekable: bool) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """What `open_input` gives, and the file as it is stored."""
    try:
        with ExitStack() as stack:
            file: Any = sys.stdin.buffer if path == STANDARD_STREAM else None
            file = file or stack.enter_context(path.open("rb"))
            if seekable and not file.seekable():
                file = BytesIO(file.read())
            start = file.peek(10) if hasattr(file, "peek") else file.getvalue()[:10]
            signed = (suffix for suffix, mark in _SIGNATURES.items() if mark.match(start))
            stored = file
            if opener := COMPRESSORS.get(next(signed, path.suffix.lower())):
                file = stack.enter_context(opener(file, "rb"))
            yield file, stored
    except FileNotFoundError:
        raise LmadaptError(f"{path}: no such file or folder.") from None
    except EOFError:
        raise LmadaptError(f"{path}: the compressed data is cut short; copy it again.") from None
    except (OSError, lzma.LZMAError, zlib.error) as error:
        raise LmadaptError(f"{path}: cannot be read: {reason(error)}.") from error


def read_chunks(path: Path, size: int) -> Iterator[bytes]:
    """Each has at least `size` bytes, but the last. A long file shows its progress."""
    with _opened(path, False) as (file, stored):
        is_on_disk = isinstance(getattr(stored, "raw", None), FileIO) and stored.seekable()
        length = os.fstat(stored.fileno()).st_size if is_on_disk else 0
        if file is stored and 0 < length <= size:  # asking for a whole chunk would allocate one
            yield file.read()
            return
        with byte_bar(f"reading {escape_controls(path.name)}", length) as bar:
            done = 0
            for chunk in _chunks(file, size, length if file is stored else 0):
                step = stored.tell() - done if is_on_disk else len(chunk)
                done += step
                bar.update(step)
                yield chunk


def _chunks(file: IO[bytes], size: int, length: int) -> Iterator[bytes]:
    """Yields chunks. Within a plain file's `length` they end where lines do, to spare a copy."""
    while length > size and (start := file.tell()) + size < length:
        file.seek(start + size)
        rest_of_line = len(file.readline(size // 16))
        file.seek(start)
        if not (chunk := file.read(size + rest_of_line)):
            break
        yield chunk
    yield from iter(partial(file.read, size), b"")


def _check_size(path: Path, source: BytesIO, is_archive: bool) -> None:
    """`zipfile` never unpacks a member past the size that it declares."""
    members = zipfile.ZipFile(source).infolist() if is_archive else []
    total = max(len(source.getbuffer()), sum(member.file_size for member in members))
    xml = sum(member.file_size for member in members if member.filename.endswith((".xml", ".rels")))
    if total > MAX_DOCUMENT_BYTES or xml > MAX_XML_BYTES:
        raise LmadaptError(
            f"{path} unpacks past the limit of {MAX_DOCUMENT_BYTES >> 20} MiB, or of "
            f"{MAX_XML_BYTES >> 20} MiB of XML."
        )


@contextmanager
def unpacked(path: Path, kind: str) -> Iterator[BytesIO]:
    """Reads a PDF or an office file within the limits. Any error in the block is blamed on it."""
    with open_input(path) as file:
        mebibytes = iter(partial(file.read, 1 << 20), b"")
        just_over_limit = (MAX_DOCUMENT_BYTES >> 20) + 1
        source = BytesIO(b"".join(islice(mebibytes, just_over_limit)))
    try:
        _check_size(path, source, is_archive=kind != "PDF")
        yield source
    except (LmadaptError, MemoryError):
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise LmadaptError(
            f"{path} cannot be read as a {kind} file: {str(error)[:120].rstrip('.')}."
        ) from error
