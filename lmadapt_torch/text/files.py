"""Opening files: compression, standard input, and writing that never leaves half a file."""

import bz2
import gzip
import lzma
import os
import re
import sys
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from io import BytesIO, FileIO
from pathlib import Path
from stat import S_ISDIR, S_ISREG
from typing import IO, Any

from lmadapt_torch.errors import LmadaptError, reason

FilePath = str | os.PathLike[str]

_COMPRESSORS: dict[str, Callable[..., Any]] = {
    ".gz": partial(gzip.open, compresslevel=3),
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
_SIGNATURES = {
    ".gz": re.compile(rb"\x1f\x8b\x08"),
    ".bz2": re.compile(rb"BZh\d1AY&SY"),
    ".xz": re.compile(rb"\xfd7zXZ\x00"),
}
# Hidden files, what desktops and editors leave behind, and the marks of Spark's jobs.
_STRAY = re.compile(r"(?is)\..*|thumbs\.db|desktop\.ini|__macosx|icon\r|~\$.*|.*~|_success")
STANDARD_STREAM = Path("-")


def content_suffix(path: Path) -> str:
    """The lower-cased extension under any compression: '.jsonl' for 'news.JSONL.gz'."""
    return Path(plain_name(path)).suffix.lower()


def plain_name(path: Path) -> str:
    """The name without the extension of any compression."""
    return path.stem if path.suffix.lower() in _COMPRESSORS else path.name


def is_folder(path: Path) -> bool:
    return path != STANDARD_STREAM and os.path.isdir(path)  # noqa: PTH112 (never raises)


def can_be_read_twice(path: Path) -> bool:
    """False for standard input and pipes."""
    try:
        return path != STANDARD_STREAM and (S_ISREG(mode := path.stat().st_mode) or S_ISDIR(mode))
    except (OSError, ValueError):  # opening it will say why
        return True


def files_in(folder: Path) -> list[Path]:
    """At any depth and through links, in order, but for strays."""

    def refuse(error: OSError) -> None:
        raise LmadaptError(f"{error.filename}: cannot be read: {reason(error)}.") from error

    found, visited = [], set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not _STRAY.fullmatch(name))
        here = Path(parent)
        found += [here / name for name in names if not _STRAY.fullmatch(name)]
    return sorted(filter(can_be_read_twice, found), key=lambda path: path.parts)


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
            if opener := _COMPRESSORS.get(next(signed, path.suffix.lower())):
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
        yield from iter(partial(file.read, size), b"")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path beside `path`, which takes its place only if the block ends well."""
    target = path.resolve()  # through a link, so that the link stays
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise LmadaptError(f"{path}: cannot be written: {reason(error)}.") from error


def check_output(path: Path) -> None:
    """What can be told before the work that would be lost."""
    if is_folder(path):
        raise LmadaptError(f"{path} is a folder. Name a file to write.")
    if path != STANDARD_STREAM and not os.path.exists(path):  # noqa: PTH110 (never raises)
        parent = next(filter(os.path.exists, path.absolute().parents), Path())
        if not is_folder(parent) or not os.access(parent, os.W_OK):
            cause = "is read-only" if is_folder(parent) else "is not a folder"
            raise LmadaptError(f"{path}: cannot be written, as {parent} {cause}.")


@contextmanager
def open_output(path: Path) -> Iterator[IO[bytes]]:
    """A file to write, compressed as its name says; or directly, a pipe, a device or `-`."""
    check_output(path)
    opener = _COMPRESSORS.get(path.suffix.lower(), open)
    if path == STANDARD_STREAM:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif not can_be_read_twice(path):
        with opener(path, "wb") as file:
            yield file
    else:
        with replacing(path) as scratch, opener(scratch, "wb") as file:
            yield file
