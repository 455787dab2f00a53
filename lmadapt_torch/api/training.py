"""Training, in one process or in several."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import torch

from lmadapt_torch import storage
from lmadapt_torch.adapt import placed
from lmadapt_torch.api.loading import load
from lmadapt_torch.api.model import Model, normalised_background
from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup, Workspace
from lmadapt_torch.distributed.cluster import (
    DEFAULT_TIMEOUT,
    Cluster,
    detect_cluster,
    join_cluster,
    node_rank,
    requested_cluster,
)
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.monitor import Monitor
from lmadapt_torch.tensors import Device, choose_device, peak_memory
from lmadapt_torch.text import Reading, ReadOptions, Source
from lmadapt_torch.text.sources import Items, source_items
from lmadapt_torch.training import Background, Config, load_config, train_model
from lmadapt_torch.training.background import config_for_background
from lmadapt_torch.training.checkpoints import Checkpoints
from lmadapt_torch.training.resources import default_memory, parse_size
from lmadapt_torch.training.tensorboard import tensorboard_logger
from lmadapt_torch.training.tensorboard_hparams import settings_of


def train(
    corpus: Source,
    *,
    dev: Source | None = None,
    config: FilePath = "default",
    order: int | None = None,
    tokenizer: str | None = None,
    background: FilePath | None = None,
    set: Mapping[str, Any] | None = None,
    output: FilePath | None = None,
    device: Device | None = None,
    devices: int | None = None,
    nodes: int | None = None,
    memory: int | str | None = None,
    rank_timeout: float = DEFAULT_TIMEOUT,
    log_dir: FilePath | None = None,
    resume: bool = False,
    checkpoint_every: float = 60,
    **reading: Unpack[Reading],
) -> Model:
    """Train on a path, a list of `Path`s, or a list of strings that are each a document.

    `config` is a preset's name or a YAML file, and `set` overrides its keys, as in
    `{"topics.n_topics": 100}`. Without `dev`, some of the corpus is held out for tuning.
    With `background`, an ARPA file or a model, the corpus trains only the adapters.
    With `output`, the model is saved there, and checkpoints are kept beside it until then.
    Given `devices` or `nodes`, it joins the ranks of torchrun or SLURM, or else starts its own.
    A rank waits `rank_timeout` seconds for the others.
    """
    if output is not None:
        storage.check_destination(output := Path(output))
    elif resume:
        raise LmadaptError("checkpoints are kept beside the output, so resuming needs one.")
    if not checkpoint_every >= 0:
        raise LmadaptError("the seconds between checkpoints cannot be below 0.")
    if not 0 < rank_timeout < 1e9:
        raise LmadaptError("--rank-timeout takes a number of seconds above 0.")
    alone = devices is None and nodes is None
    cluster = Cluster(1, 1) if alone else requested_cluster(devices, nodes)
    options = ReadOptions(**reading)
    flags = {"order": order, "tokenizer": tokenizer}
    overrides = {**(set or {}), **{key: value for key, value in flags.items() if value is not None}}
    for key in flags.keys() & (set or {}).keys():
        if set and set[key] != overrides[key]:
            notice(f"{key} is given twice, so --{key} {overrides[key]} counts, and not --set.")
    job = _Job(
        source_items(corpus),
        None if dev is None else source_items(dev),
        load_config(config, overrides, options.encoding),
        background,
        output,
        choose_device(device, check=cluster.size == 1),
        None if memory is None else parse_size(memory),
        log_dir,
        resume,
        checkpoint_every,
        options,
    )
    if cluster.size == 1:
        return job.run(SINGLE_PROCESS, job.device)
    return _on_cluster(job, cluster._replace(timeout=rank_timeout))


@dataclass(frozen=True)
class _Job:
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

    def run_as_rank(self, group: ProcessGroup, device: torch.device, local_rank: int) -> None:
        model = self.run(group, device)
        if self.handover is not None and local_rank == 0:
            model.save(self.handover)

    def run(self, group: ProcessGroup, device: torch.device) -> Model:
        memory = self.memory or min(group.all_gather(default_memory(device) or 0)) or None
        store, workspace = None, Workspace(device, memory, group)
        if self.output is not None:
            folder = (target := self.output.resolve()).with_name(f"{target.name}.checkpoints")
            store = Checkpoints(folder, self.checkpoint_every, self.resume, workspace)
        with tensorboard_logger(self.log_dir, group.rank) as logger:
            monitor = Monitor(logger, store, workspace)
            model = self._trained(workspace, monitor)
            if model.core.topics is not None:
                monitor.log_text("topics", lambda: list(map(str, model.topics())))
            monitor.log_final(lambda: _usage(group, device))
            monitor.log_result(lambda: settings_of(self.config, model.core.topics is not None))
        if self.output is not None and store is not None:
            if group.rank == 0:
                model.save(self.output)
            group.barrier()
            store.clear()
        return model if group.size > 1 else placed(model, device, self.memory)

    def _trained(self, workspace: Workspace, monitor: Monitor) -> Model:
        config, base, given = self.config, None, None
        if self.background is not None:
            given = load(
                self.background,
                device=workspace.device,
                memory=workspace.memory,
                encoding=self.options.encoding,
            )
            given.core.background.index.check_listable()
            config = config_for_background(config, given.config)
            base = Background(normalised_background(given, str(self.background)), given.vocabulary)
        tokenizer, vocabulary, core, sentences, spelling = train_model(
            self.corpus, self.dev, config, workspace, base, self.options, monitor
        )
        spelling = spelling if given is None else given.spelling
        return Model(config, vocabulary, tokenizer, core, spelling, sentences=sentences)


def _on_cluster(job: _Job, cluster: Cluster) -> Model:
    for item in (*job.corpus, *(job.dev or ())):
        if isinstance(item, Path) and not can_be_read_twice(item):
            raise LmadaptError(f"several processes cannot share the stream {item}. Save it first.")
    if started := detect_cluster():
        with join_cluster(started._replace(timeout=cluster.timeout), job.device) as (group, device):
            return job.run(group, device)
    from lmadapt_torch.distributed.launcher import launch

    with ExitStack() as stack:
        folder = job.output
        if folder is None or node_rank(cluster):
            scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            job = replace(job, handover=(folder := Path(stack.enter_context(scratch))))
        launch(job.run_as_rank, cluster, job.device)
        return load(folder, device=job.device, memory=job.memory)


def _usage(group: ProcessGroup, device: torch.device) -> dict[str, float]:
    """The peak is the highest of any rank."""
    figures = {"peak memory, bytes": float(max(group.all_gather(peak_memory(device))))}
    return figures | ({"bytes exchanged": group.bytes_exchanged} if group.size > 1 else {})
