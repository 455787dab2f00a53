"""Training, in one process or in several."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import torch

from lmadapt_torch import storage
from lmadapt_torch.api.loading import load
from lmadapt_torch.api.model import Model, normalised_background
from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.distributed.cluster import Cluster, check_devices, detect_cluster, join_cluster
from lmadapt_torch.distributed.launcher import launch, node_rank
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, Reading, reads_text
from lmadapt_torch.files import read_options as text_options
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.monitor import report, report_text, watching
from lmadapt_torch.ngram import Spelling
from lmadapt_torch.tensors import Device, choose_device, peak_memory
from lmadapt_torch.text import Source
from lmadapt_torch.text.sources import source_items
from lmadapt_torch.training import Background, Config, load_config, train_model
from lmadapt_torch.training.checkpoints import Checkpoints
from lmadapt_torch.training.pipeline import Items
from lmadapt_torch.training.resources import Resources, parse_size
from lmadapt_torch.training.tensorboard import event_log

_SET_BY_BACKGROUND = ("smoothing", "min_counts", "vocabulary")


@reads_text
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
    """
    if output is not None:
        storage.check_destination(output := Path(output))
    elif resume:
        raise LmadaptError("checkpoints are kept beside the output, so resuming needs one.")
    if not checkpoint_every >= 0:
        raise LmadaptError("the seconds between checkpoints cannot be below 0.")
    flags = {"order": order, "tokenizer": tokenizer}
    overrides = {**(set or {}), **{key: value for key, value in flags.items() if value is not None}}
    job = _Job(
        source_items(corpus),
        None if dev is None else source_items(dev),
        load_config(config, overrides),
        background,
        output,
        choose_device(device),
        None if memory is None else parse_size(memory),
        log_dir,
        resume,
        checkpoint_every,
        text_options.reading_options(),
    )
    if devices is None and nodes is None:
        return job.run(SINGLE_PROCESS, job.device)
    return _on_cluster(job, devices, nodes)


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
    reading: text_options.ReadingOptions
    handover: Path | None = None  # where a node's first rank leaves the model for its launcher

    def run_as_rank(self) -> Model:
        cluster = detect_cluster()
        assert cluster is not None
        with join_cluster(cluster, self.device) as (group, device):
            with text_options.reading(**self.reading._asdict()):
                model = self.run(group, device)
            if self.handover is not None and cluster.local_rank == 0:
                model.save(self.handover)
        return model

    def run(self, group: ProcessGroup, device: torch.device) -> Model:
        store = None
        if self.output is not None:
            folder = (own := self.output.resolve()).with_name(f"{own.name}.checkpoints")
            store = Checkpoints(folder, self.checkpoint_every, self.resume, group, device)
        with event_log(self.log_dir, group.rank) as log, watching(log, store, group):
            model = self._trained(Resources(device, self.memory, group), store)
            if model.core.topics is not None:
                report_text("topics", lambda: list(map(str, model.topics())))
            report("run", lambda: _usage(group, device))
        if self.output is not None and store is not None:
            if group.rank == 0:
                model.save(self.output)
            group.all_gather(None)
            store.clear()
        return model

    def _trained(self, resources: Resources, store: Checkpoints | None) -> Model:
        config, base, spelling = self.config, None, Spelling()
        if self.background is not None:
            given = load(self.background, device=resources.device)
            config, spelling = _fitting(config, given), given.spelling
            base = Background(normalised_background(given, str(self.background)), given.vocabulary)
        begin = store.begin if store else lambda *_: None
        tokenizer, vocabulary, core, sentences = train_model(
            self.corpus, self.dev, config, resources, base, begin
        )
        return Model(config, vocabulary, tokenizer, core, spelling, sentences=sentences)


def _on_cluster(job: _Job, devices: int | None, nodes: int | None) -> Model:
    started = detect_cluster()
    default = started or Cluster(1, 1)
    devices = default.devices if devices is None else devices
    cluster = Cluster(devices, default.nodes if nodes is None else nodes)
    if min(cluster.devices, cluster.nodes) < 1:
        raise LmadaptError("--devices and --nodes must be at least 1.")
    if started and started.size != cluster.size:
        raise LmadaptError(
            f"the launcher started {started.size} processes, but --devices and --nodes make "
            f"{cluster.size}."
        )
    if cluster.size == 1:
        return job.run(SINGLE_PROCESS, job.device)
    for item in (*job.corpus, *(job.dev or ())):
        if isinstance(item, Path) and not can_be_read_twice(item):
            raise LmadaptError(f"several processes cannot share the stream {item}. Save it first.")
    if started:
        return job.run_as_rank()
    check_devices(job.device, cluster.devices)
    with ExitStack() as stack:
        folder = job.output
        if folder is None or node_rank(cluster):
            scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            job = replace(job, handover=(folder := Path(stack.enter_context(scratch))))
        launch(job.run_as_rank, cluster)
        return load(folder, device=job.device)


def _usage(group: ProcessGroup, device: torch.device) -> dict[str, float]:
    peaks = enumerate(group.all_gather(peak_memory(device)))
    figures = {f"peak_bytes/rank-{rank}": float(peak) for rank, peak in peaks}
    return figures | ({"bytes_exchanged": group.bytes_exchanged} if group.size > 1 else {})


def _fitting(settings: Config, background: Model) -> Config:
    """The config with the background's order. It may not ask for what the background settles."""
    order = background.config.order
    if "order" in settings.model_fields_set and settings.order != order:
        raise LmadaptError(
            f"the background is of order {order}, so the order cannot be {settings.order}."
        )
    for key in _SET_BY_BACKGROUND:
        if key in settings.model_fields_set:
            raise LmadaptError(f"the config key '{key}' has no effect on a given background.")
    if settings.tokenizer == "sentencepiece" and settings.sentencepiece.model is None:
        raise LmadaptError(
            "set sentencepiece.model to the pieces that the background was made with."
        )
    if background.tokenizer.name not in ("whitespace", settings.tokenizer):
        raise LmadaptError(f"the background needs --tokenizer {background.tokenizer.name}.")
    return settings.model_copy(update={"order": order})
