"""Logging to TensorBoard, through Lightning's logger."""

import html
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from torch import Tensor

from lmadapt_torch.errors import LmadaptError, reason
from lmadapt_torch.files import FilePath
from lmadapt_torch.monitor import Logger, Metrics
from lmadapt_torch.tensors import to_host

_HISTOGRAM_VALUES, _BINS = 1 << 16, 40


class _TensorBoard:
    def __init__(self, folder: FilePath, rank: int) -> None:
        """Only rank 0 writes. The others log too, as metrics are computed by collectives."""
        from lightning_fabric.loggers.tensorboard import TensorBoardLogger
        from lightning_fabric.utilities import rank_zero_only

        self._folder = folder
        # Lightning goes by the launcher's variables, though this run may be no part of that job.
        state = vars(rank_zero_only)
        launcher_rank, state["rank"] = state["rank"], rank
        try:
            with self._writing():
                logger = TensorBoardLogger(Path(folder).absolute(), "", "", flush_secs=5)
                self._writer = logger.experiment
        finally:
            state["rank"] = launcher_rank

    def log_metrics(self, name: str, step: int, metrics: Metrics) -> None:
        for key, value in metrics.items():
            if not (isinstance(value, Tensor) and value.dim()):
                with self._writing():
                    self._writer.add_scalar(f"{name}/{key}", float(value), step)
            elif value.numel():
                sample = value.flatten()[:: value.numel() // _HISTOGRAM_VALUES + 1].nan_to_num()
                with self._writing():
                    self._writer.add_histogram(f"{name}/{key}", to_host(sample), step, _BINS)

    def log_text(self, name: str, lines: list[str]) -> None:
        """As a block of HTML, in which TensorBoard's Markdown and tags both stay plain text."""
        escaped = html.escape("\n".join(lines))
        with self._writing():
            self._writer.add_text(name, f"<pre>{escaped}</pre>")

    def close(self) -> None:
        with self._writing():
            self._writer.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LmadaptError(f"{self._folder}: cannot be written: {reason(error)}.") from error


@contextmanager
def tensorboard_logger(folder: FilePath | None, rank: int = 0) -> Iterator[Logger | None]:
    if folder is None:
        yield None
        return
    with closing(_TensorBoard(folder, rank)) as logger:
        yield logger
