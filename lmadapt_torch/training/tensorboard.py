"""What the learners report, as TensorBoard's event files."""

import html
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torch import Tensor

from lmadapt_torch.errors import LmadaptError, reason
from lmadapt_torch.files import FilePath
from lmadapt_torch.monitor import Log, Metrics, watching
from lmadapt_torch.tensors import to_host

_HISTOGRAM_VALUES, _BINS = 1 << 16, 40


class _EventFile:
    """Written as each event comes. A SummaryWriter's thread would hide a full disk."""

    def __init__(self, folder: Path) -> None:
        from tensorboard.summary.writer.record_writer import RecordWriter

        self._folder = folder
        with self._writing():
            folder.mkdir(parents=True, exist_ok=True)
            name = f"events.out.tfevents.{time.time_ns()}.{os.getpid()}"
            self._records = RecordWriter((folder / name).open("wb"))
        self._write(file_version="brain.Event:2")

    def figures(self, name: str, step: int, figures: Metrics) -> None:
        from torch.utils.tensorboard import summary

        for key, value in figures.items():
            tag = f"{name}/{key}"
            if isinstance(value, Tensor) and value.dim():
                values = value.flatten()[:: value.numel() // _HISTOGRAM_VALUES + 1].nan_to_num()
                if not len(values):
                    continue
                made = summary.histogram(tag, to_host(values), _BINS)
            else:
                made = summary.scalar(tag, float(value))
            self._write(step=step, summary=made)

    def text(self, name: str, lines: list[str]) -> None:
        """As a block of HTML, in which TensorBoard's Markdown and tags both stay plain text."""
        from torch.utils.tensorboard import summary

        escaped = html.escape("\n".join(lines))
        self._write(summary=summary.text(name, f"<pre>{escaped}</pre>"))

    def close(self) -> None:
        with self._writing():
            self._records.close()

    def _write(self, **fields: Any) -> None:
        from tensorboard.compat.proto.event_pb2 import Event

        with self._writing():
            self._records.write(Event(wall_time=time.time(), **fields).SerializeToString())
            self._records.flush()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LmadaptError(f"{self._folder}: cannot be written: {reason(error)}.") from error


class _Silent:
    """For the other ranks, which must still take part in working the figures out."""

    def figures(self, name: str, step: int, figures: Metrics) -> None:
        pass

    def text(self, name: str, lines: list[str]) -> None:
        pass


@contextmanager
def event_log(folder: FilePath | None, rank: int = 0) -> Iterator[Log | None]:
    if folder is None or rank:
        yield None if folder is None else _Silent()
        return
    file = _EventFile(Path(folder))
    try:
        yield file
    finally:
        file.close()


@contextmanager
def logging_to(folder: FilePath | None) -> Iterator[None]:
    """For learners that run in one process and keep no checkpoints."""
    with event_log(folder) as log, watching(log):
        yield
