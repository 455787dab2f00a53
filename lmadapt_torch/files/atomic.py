"""Atomic writes: an output file is either complete or left as it was."""

import errno
import os
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from stat import S_IMODE
from typing import IO

from lmadapt_torch.errors import LmadaptError, writing_to
from lmadapt_torch.files.paths import (
    COMPRESSORS,
    STANDARD_STREAM,
    FilePath,
    can_be_read_twice,
    is_folder,
)


@contextmanager
def atomic_path(path: Path, like: Path | None = None) -> Iterator[Path]:
    """A scratch path beside `path`, which takes its place only if the block ends well.

    It gets the mode and group of the file that it replaces, or of one that it is to be `like`.
    """
    target = path.resolve()  # through a link, so that the link stays
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    with writing_to(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        earlier = (like or target).stat() if (like or target).exists() else None
        try:
            if earlier is not None:
                scratch.touch(mode=0o600)
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            if earlier is not None:
                with suppress(OSError, AttributeError):  # not a member of it, or on Windows
                    os.chown(scratch, -1, earlier.st_gid)
                with suppress(OSError):  # some file systems have no modes
                    scratch.chmod(S_IMODE(earlier.st_mode))
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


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
def open_output(path: Path) -> Iterator[IO[bytes]]:
    """A file to write, compressed as its name says; or directly, a pipe, a device or `-`."""
    check_output(path)
    opener = COMPRESSORS.get(path.suffix.lower(), open)
    if path == STANDARD_STREAM:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif not can_be_read_twice(path):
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
