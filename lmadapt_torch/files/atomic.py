"""Atomic writes: an output file is either complete or left as it was."""

import errno
import os
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from lmadapt_torch.errors import LmadaptError, reason
from lmadapt_torch.files.paths import (
    COMPRESSORS,
    STANDARD_STREAM,
    FilePath,
    can_be_read_twice,
    is_folder,
)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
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
    if can_be_read_twice(path):  # a file is written beside its place, and then moved there
        parent = next(filter(os.path.exists, Path(os.path.realpath(path)).parents), Path())
        if not _takes_new_files(parent):
            cause = "is read-only" if is_folder(parent) else "is not a folder"
            raise LmadaptError(f"{path}: cannot be written, as {parent} {cause}.")


def _takes_new_files(folder: Path) -> bool:
    """Whether a file can be made there.

    Only trying tells: permissions do not bind root, and a network share has its own.
    """
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)  # there may be room by then
    return os.access(folder, os.W_OK)


@contextmanager
def open_output(path: Path, *, atomic: bool = True) -> Iterator[IO[bytes]]:
    """A file to write, compressed as its name says; or directly, a pipe, a device or `-`.

    Unless it is `atomic`, what has been written stays if the block ends in an error.
    """
    check_output(path)
    opener = COMPRESSORS.get(path.suffix.lower(), open)
    if path == STANDARD_STREAM:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif not (atomic and can_be_read_twice(path)):
        path.parent.mkdir(parents=True, exist_ok=True)
        with opener(path, "wb") as file:
            yield file
    else:
        with atomic_path(path) as scratch, opener(scratch, "wb") as file:
            yield file


def checked_output(path: FilePath | None) -> Path | None:
    """An optional output, checked before the work that would be lost."""
    if path is None:
        return None
    check_output(Path(path))
    return Path(path)
