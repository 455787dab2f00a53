"""Refusing an output that would replace an input, under any of its names."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.paths import STANDARD_STREAM, can_be_read_twice, files_in, is_folder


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
