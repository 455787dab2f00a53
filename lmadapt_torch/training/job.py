"""One run of training, in one process or in several: its checkpoints, its log and its ranks."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, Protocol, TypeVar

import torch

from lmadapt_torch.adapt import placed
from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup, Workspace
from lmadapt_torch.distributed.cluster import Cluster, detect_cluster, join_cluster, node_rank
from lmadapt_torch.errors import LmadaptError, is_out_of_memory
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.monitor import Monitor, tensorboard_logger
from lmadapt_torch.tensors import peak_memory
from lmadapt_torch.text import ReadOptions
from lmadapt_torch.text.sources import Items
from lmadapt_torch.training.checkpoints import Checkpoints
from lmadapt_torch.training.config import Config
from lmadapt_torch.training.resources import default_host_memory, default_memory


class _Saveable(Protocol):
    def save(self, path: FilePath) -> None: ...


Result = TypeVar("Result", bound=_Saveable)


@dataclass(frozen=True)
class TrainingJob(ABC, Generic[Result]):
    """A subclass makes and opens the model as users hold it, which this layer does not know."""

    corpus: Items
    dev: Items | None
    config: Config
    background: FilePath | None
    output: Path | None
    device: torch.device
    memory: int | None
    log_dir: FilePath | None
    resume: bool
    checkpoint_every: float
    options: ReadOptions
    handover: Path | None = None  # where a node's first rank leaves the model for its launcher

    @abstractmethod
    def fit(self, workspace: Workspace, monitor: Monitor) -> Result: ...

    @abstractmethod
    def load(self, folder: Path) -> Result: ...

    def run(self, cluster: Cluster) -> Result:
        """It joins the ranks of a launcher that started this process, or else starts its own."""
        if cluster.size == 1:
            return self._run_in(SINGLE_PROCESS, self.device)
        for item in (*self.corpus, *(self.dev or ())):
            if isinstance(item, Path) and not can_be_read_twice(item):
                raise LmadaptError(
                    f"several processes cannot share the stream {item}. Save it first."
                )
        if (started := detect_cluster()) is None:
            return self._launch(cluster)
        with join_cluster(started._replace(timeout=cluster.timeout), self.device) as joined:
            return self._run_in(*joined)

    def _launch(self, cluster: Cluster) -> Result:
        from lmadapt_torch.distributed.launcher import launch

        with ExitStack() as stack:
            job = self
            folder = self.output
            if folder is None or node_rank(cluster):
                scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                folder = Path(stack.enter_context(scratch))
                job = replace(self, handover=folder)
            launch(job._run_as_rank, cluster, self.device)
            return self.load(folder)

    def _run_as_rank(self, group: ProcessGroup, device: torch.device, local_rank: int) -> None:
        model = self._run_in(group, device)
        if self.handover is not None and local_rank == 0:
            model.save(self.handover)

    def _run_in(self, group: ProcessGroup, device: torch.device) -> Result:
        # By default, what the fullest GPU allows; and on hosts, no limit.
        memory = self.memory or min(group.all_gather(default_memory(device) or 0)) or None
        on_host = default_host_memory(group) if memory and not self.memory else 0
        workspace = Workspace(device, memory, group, on_host)
        store = None
        if self.output is not None:
            target = self.output.resolve()
            folder = target.with_name(f"{target.name}.checkpoints")
            store = Checkpoints(folder, self.checkpoint_every, self.resume, workspace)
        with tensorboard_logger(self.log_dir, group.rank) as logger, _within(workspace):
            monitor = Monitor(logger, store, workspace)
            model = self.fit(workspace, monitor)
            monitor.log_final(lambda: _usage(group, device))
        if self.output is not None and store is not None:
            if group.rank == 0:
                model.save(self.output)
            group.barrier()
            store.clear()
        return model if group.size > 1 else placed(model, device, self.memory)


@contextmanager
def _within(workspace: Workspace) -> Iterator[None]:
    """Reports a lack of memory, with the limit that the run was planned for."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        limit = workspace.memory
        plan = "no limit" if limit is None else f"a limit of {limit / (1 << 30):.3g}G"
        raise LmadaptError(
            f"training on {workspace.device} ran out of memory, under {plan}. Any checkpoints are "
            "whole: if another program took the memory, free it and give --resume. Otherwise "
            "start again with a lower --memory."
        ) from error


def _usage(group: ProcessGroup, device: torch.device) -> dict[str, float]:
    """The peak is the highest of any rank."""
    figures = {"peak memory, bytes": float(max(group.all_gather(peak_memory(device))))}
    return figures | ({"bytes exchanged": group.bytes_exchanged} if group.size > 1 else {})
