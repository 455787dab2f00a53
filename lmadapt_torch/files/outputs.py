"""Safe outputs: a file is either complete or left as it was, and never replaces an input."""

import errno
import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from stat import S_IMODE
from typing import IO, NamedTuple

from lmadapt_torch.errors import LmadaptError, writing_to
from lmadapt_torch.files.paths import (
    COMPRESSORS,
    STANDARD_STREAM,
    FilePath,
    can_be_read_twice,
    files_in,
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


class Input(NamedTuple):
    path: Path
    # For a folder: whether a file in it is read.
    reads: Callable[[Path], bool] = lambda file: True


def inputs_among(*sources: object) -> Iterator[Input]:
    """The paths among some arguments. Within a list, a string is a text, and not a path."""
    for source in sources:
        if isinstance(source, str | os.PathLike):
            yield Input(Path(source))
        elif isinstance(source, list | tuple):
            yield from (Input(Path(each)) for each in source if isinstance(each, os.PathLike))


def refuse_overwriting(outputs: Sequence[Path], inputs: Iterable[Input]) -> None:
    """Links count as the files that they lead to. Pipes and devices are never replaced."""
    existing = {identity: path for path in outputs if (identity := _identity(path))}
    for given in inputs if existing else ():
        for path in files_of(given.path, given.reads):
            if (identity := _input_identity(path)) and (output := existing.get(identity)):
                what = "an input" if path in (output, STANDARD_STREAM) else f"the input {path}"
                where = "" if path == given.path else f", in the folder {given.path}"
                raise LmadaptError(
                    f"{output} is {what}{where}, and the output would replace it. Choose another "
                    "name for the output."
                )


def files_of(path: Path, is_used: Callable[[Path], bool]) -> list[Path]:
    """The path itself; or for a folder, those of its files that are used."""
    return list(filter(is_used, files_in(path))) if is_folder(path) else [path]


def refuse_same_outputs(outputs: Sequence[Path]) -> None:
    seen = set()
    for path in filter(can_be_read_twice, outputs):
        if (real := os.path.realpath(path)) in seen:
            raise LmadaptError(f"{path} is given for two outputs. Give each a name of its own.")
        seen.add(real)


def _input_identity(path: Path) -> tuple[int, int] | None:
    """Standard input counts as the file that it is redirected from."""
    if path != STANDARD_STREAM:
        return _identity(path)
    try:
        status = os.fstat(sys.stdin.fileno())
    except (OSError, ValueError, AttributeError):  # it is closed, or is no file
        return None
    return status.st_dev, status.st_ino


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat() if can_be_read_twice(path) else None
    except (OSError, ValueError):
        return None
    return status and (status.st_dev, status.st_ino)
