"""Tables that the ranks write together, a partition at a time."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lmadapt_torch.distributed.process_group import ProcessGroup
from lmadapt_torch.distributed.scratch import ScratchFile
from lmadapt_torch.tensors import slices

_MESSAGE = 1 << 22  # items


class TableWriter:
    """Columns that grow in scratch files, of which each machine has one copy."""

    def __init__(self, group: ProcessGroup) -> None:
        self._group = group
        self._files: list[ScratchFile] = []
        self._kinds: list[torch.dtype] = []
        self._lengths: list[int] = []

    def append(self, columns: Sequence[Tensor]) -> None:
        """Every rank's next part of each column, in the order of the ranks.

        A rank may have none.
        """
        forms = self._group.all_gather([(column.dtype, len(column)) for column in columns])
        if not self._files:
            self._kinds = [kind for kind, _ in forms[0]]
            self._files = [ScratchFile(self._group) for _ in self._kinds]
            self._lengths = [0] * len(self._kinds)
        for source, form in enumerate(forms):
            for number, (kind, length) in enumerate(form):
                assert kind == self._kinds[number]
                own = columns[number] if source == self._group.rank else None
                self._write(number, own, length, source)
                self._lengths[number] += length

    def finish(self) -> list[Tensor]:
        """The columns, memory-mapped."""
        self._group.barrier()
        forms = zip(self._files, self._kinds, self._lengths, strict=True)
        return [file.mapped(0, kind, (length,)) for file, kind, length in forms]

    def _write(self, number: int, own: Tensor | None, length: int, source: int) -> None:
        """The source writes its machine's copy. On each other machine, one of the ranks does."""
        group = self._group
        near = self._group.neighbours
        writer = source if source in near else near[source % len(near)]
        for part in slices(length, _MESSAGE):
            piece = None if own is None else own[part]
            if len(near) < group.size:
                piece = group.broadcast(piece, source)
            if piece is not None and group.rank == writer:
                self._files[number].write(
                    piece, (self._lengths[number] + part.start) * piece.itemsize
                )
