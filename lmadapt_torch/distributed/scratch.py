"""Temporary files that hold tensors. They have no names, so a killed run leaves nothing behind."""

import mmap
import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import IO

import torch
from torch import Tensor

from lmadapt_torch.distributed.process_group import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.errors import LmadaptError, reason
from lmadapt_torch.tensors.transfers import downloaded


class ScratchFile:
    """It is written by system calls, so a full disk is an error and not a signal, and read mapped.

    The ranks of a group open it together, and neighbours get the same file.
    """

    def __init__(self, group: ProcessGroup = SINGLE_PROCESS) -> None:
        with _disk_errors():
            self._file = _shared_file(group) if group.size > 1 else tempfile.TemporaryFile("r+b", 0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._mapping: mmap.mmap | None = None

    def write(self, tensor: Tensor, offset: int) -> None:
        with _disk_errors():
            self._file.seek(offset)
            for piece in downloaded(tensor):
                data = piece.data
                while len(data):
                    data = data[self._file.write(data) :]

    def mapped(self, offset: int, dtype: torch.dtype, shape: tuple[int, ...]) -> Tensor:
        """What was written there, on the host. A change to the tensor changes the file."""
        if not (count := prod(shape)):
            return torch.empty(shape, dtype=dtype)
        if (mapping := self._mapping) is None or len(mapping) < offset + count * dtype.itemsize:
            with _disk_errors():
                mapping = self._mapping = mmap.mmap(self._file.fileno(), 0)
        return torch.frombuffer(mapping, dtype=dtype, count=count, offset=offset).view(shape)


def _shared_file(group: ProcessGroup) -> IO[bytes]:
    first = group.neighbours[0]
    name = ""
    if group.rank == first:
        handle, name = tempfile.mkstemp(prefix="lmadapt-")
        os.close(handle)
    try:
        file = Path(group.all_gather(name)[first]).open("r+b", 0)  # noqa: SIM115
        group.barrier()
    finally:
        if name:
            with suppress(OSError):  # Windows does not unlink an open file
                Path(name).unlink()
    return file


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LmadaptError(
            f"the temporary folder {tempfile.tempdir or ''} cannot take what is set aside from "
            f"memory: {reason(error)}. Set TMPDIR to a disk with room."
        ) from error
