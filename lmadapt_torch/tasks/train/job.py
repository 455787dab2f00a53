"""One run of training, in one process or in several: its checkpoints, its log and its ranks."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic

import torch

from lmadapt_torch.adapt import placed
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.corpora.sources import Items
from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup, Workspace
from lmadapt_torch.distributed.cluster import Cluster, detect_cluster, join_cluster, node_rank
from lmadapt_torch.errors import LmadaptError, is_out_of_memory
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.monitor import Monitor, tensorboard_logger
from lmadapt_torch.monitor.loop import RunSettings
from lmadapt_torch.tasks.config import Config, load_config
from lmadapt_torch.tasks.listings import list_topics
from lmadapt_torch.tasks.loading import load_model
from lmadapt_torch.tasks.model import ModelType
from lmadapt_torch.tasks.train.background import Background, config_for_background
from lmadapt_torch.tasks.train.checkpoints import Checkpoints
from lmadapt_torch.tasks.train.pipeline import train_model
from lmadapt_torch.tasks.train.reading import default_host_memory, default_memory
from lmadapt_torch.tensors import peak_memory

_LOGGED_WORDS = 10  # of each topic

_KEYS_OF_COLUMNS = {"adapters", "order", "topics.n_topics", "mixer.kind"}


@dataclass(frozen=True)
class TrainingJob(Generic[ModelType]):
    kind: type[ModelType]  # of the model that it makes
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

    def run(self, cluster: Cluster) -> ModelType:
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

    def _launch(self, cluster: Cluster) -> ModelType:
        from lmadapt_torch.distributed.launcher import launch

        with ExitStack() as stack:
            job = self
            folder = self.output
            if folder is None or node_rank(cluster):
                scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                folder = Path(stack.enter_context(scratch))
                job = replace(self, handover=folder)
            launch(job._run_as_rank, cluster, self.device)
            return load_model(self.kind, folder, self.device, memory=self.memory)

    def _run_as_rank(self, group: ProcessGroup, device: torch.device, local_rank: int) -> None:
        model = self._run_in(group, device)
        if self.handover is not None and local_rank == 0:
            model.store(self.handover)

    def _run_in(self, group: ProcessGroup, device: torch.device) -> ModelType:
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
            model = self._fit(workspace, monitor)
            monitor.log_final(lambda: _usage(group, device))
        if self.output is not None and store is not None:
            if group.rank == 0:
                model.store(self.output)
            group.barrier()
            store.clear()
        return model if group.size > 1 else placed(model, device, self.memory)

    def _fit(self, workspace: Workspace, monitor: Monitor) -> ModelType:
        config = self.config
        given = None
        base = None
        if self.background is not None:
            given = load_model(
                self.kind,
                self.background,
                workspace.device,
                self.options.encoding,
                workspace.memory,
            )
            given.core.background.index.check_listable()
            config = config_for_background(config, given.config)
            base = Background(given.normalised_background(str(self.background)), given.vocabulary)
        trained = train_model(
            self.corpus,
            dev_items=self.dev,
            config=config,
            workspace=workspace,
            base=base,
            options=self.options,
            monitor=monitor,
        )
        config = config.model_copy(update={"topics": trained.topics})
        model = self.kind(
            config=config,
            vocabulary=trained.vocabulary,
            tokenizer=trained.tokenizer,
            core=trained.model,
            spelling=trained.spelling if given is None else given.spelling,
            sentences=trained.sentences,
        )
        n_topics = 0 if model.core.topics is None else len(model.core.topics.shares)
        if n_topics:
            topics = partial(list_topics, model.core, model.vocabulary, _LOGGED_WORDS)
            monitor.log_text("topics", lambda: [str(each.brief()) for each in topics()])
        monitor.log_result(lambda: settings_of(config, n_topics))
        return model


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


def settings_of(config: Config, n_topics: int) -> RunSettings:
    """The other settings are those that differ from the default preset's."""
    default = dict(_flattened(load_config("default", {}).model_dump(mode="json")))
    others = [
        f"{key}={value}"
        for key, value in _flattened(config.model_dump(mode="json"))
        if key not in _KEYS_OF_COLUMNS and value != default.get(key)
    ]
    return {
        "system": ", ".join(config.adapters) or "static",
        "order": config.order,
        "topics": n_topics,
        "mixer": config.mixer.kind if config.adapters else "",
        "other settings": " ".join(others),
    }


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
