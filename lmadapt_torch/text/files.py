"""Opening files: compression, decoding, and writing that never leaves half a file."""

import bz2
import gzip
import lzma
import os
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.text.strings import from_buffers

FilePath = str | os.PathLike[str]

_COMPRESSORS: dict[str, Callable[..., Any]] = {
    ".gz": partial(gzip.open, compresslevel=3),
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
_STRAY_FILES = {"thumbs.db", "desktop.ini"}
_BYTE_ORDER_MARKS = {
    b"\xff\xfe\x00\x00": "utf-32",
    b"\x00\x00\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
    b"\xef\xbb\xbf": "utf-8-sig",
}


def content_suffix(path: Path) -> str:
    """The lower-cased extension under any compression: '.jsonl' for 'news.JSONL.gz'."""
    return Path(plain_name(path)).suffix.lower()


def plain_name(path: Path) -> str:
    """The name without the extension of any compression."""
    return path.stem if path.suffix.lower() in _COMPRESSORS else path.name


def files_in(folder: Path) -> list[Path]:
    """At any depth, in order, but for hidden files and those that desktops leave behind."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file()
        and path.name.lower() not in _STRAY_FILES
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )


def read_bytes(path: Path) -> bytes:
    """A file's content, decompressed, with LF line ends, and as UTF-8 if it marks its encoding."""
    try:
        with _COMPRESSORS.get(path.suffix.lower(), open)(path, "rb") as file:
            data: bytes = file.read()
    except FileNotFoundError:
        raise LmadaptError(f"{path}: no such file or folder.") from None
    except EOFError:
        raise LmadaptError(f"{path}: the compressed data is cut short; copy it again.") from None
    except (OSError, lzma.LZMAError, zlib.error) as error:
        raise LmadaptError(f"{path}: cannot be read: {reason(error)}.") from error
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            try:
                data = data.decode(encoding).encode()
            except UnicodeError as error:
                raise LmadaptError(f"{path}: marked as {encoding}, but is not: {error}.") from error
            break
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def read_utf8(path: Path) -> bytes:
    """`read_bytes`, checked to be text."""
    data = read_bytes(path)
    fault = data.find(b"\0")
    if fault < 0 and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            fault = error.start
    if fault >= 0:
        line = data.count(b"\n", 0, fault) + 1
        raise LmadaptError(f"{path}, line {line}: this is not UTF-8 text. Save it as UTF-8.")
    return data


def split_lines(data: bytes) -> pa.Array:
    """The lines of valid UTF-8, without the ASCII white space around them."""
    codes = np.frombuffer(data, np.uint8)
    offsets = np.concatenate([[0], np.flatnonzero(codes == ord("\n")) + 1, [len(data)]])
    return pc.ascii_trim_whitespace(from_buffers(codes, offsets))


def reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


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
    if path.is_dir():
        raise LmadaptError(f"{path} is a folder. Name a file to write.")


@contextmanager
def open_output(path: Path) -> Iterator[IO[bytes]]:
    """A file to write, compressed as its name says. A pipe or a device is written directly."""
    check_output(path)
    opener = _COMPRESSORS.get(path.suffix.lower(), open)
    if path.exists() and not path.is_file():
        with opener(path, "wb") as file:
            yield file
    else:
        with replacing(path) as scratch, opener(scratch, "wb") as file:
            yield file
