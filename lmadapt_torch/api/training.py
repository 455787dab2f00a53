"""`train`: from its arguments to a job."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from lmadapt_torch import storage
from lmadapt_torch.api.loading import load
from lmadapt_torch.api.model import Model, normalised_background
from lmadapt_torch.distributed import Workspace
from lmadapt_torch.distributed.cluster import (
    DEFAULT_TIMEOUT,
    Cluster,
    requested_cluster,
)
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.monitor import Monitor
from lmadapt_torch.tensors import Device, choose_device
from lmadapt_torch.text import Reading, ReadOptions, Source
from lmadapt_torch.text.sources import source_items
from lmadapt_torch.training import Background, load_config, train_model
from lmadapt_torch.training.background import config_for_background
from lmadapt_torch.training.job import TrainingJob
from lmadapt_torch.training.resources import parse_size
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
    """Trains a model, and tunes its mixer.

    Args:
        corpus: A file or folder, a list of `Path`s, a list of strings that are each a document, or
            records such as a `Dataset`.
        dev: Text to tune on. Without it, some of the corpus is held out.
        config: A preset's name, or a YAML file.
        order: The n-gram order. By default the config's, which is 3.
        tokenizer: "words" for raw prose; or "whitespace", "chars" or "sentencepiece". By default
            the config's, which is "whitespace".
        background: An ARPA file or a model folder to use. The corpus then trains only the adapters.
        set: Overrides of the config's keys, as in `{"topics.n_topics": 100}`.
        output: A folder to save the model in. Checkpoints are kept beside it until then.
        device: Such as "cpu" or "cuda:1". By default CUDA, if there is one.
        devices: The ranks on each machine. It joins those of torchrun or SLURM, or else starts its
            own.
        nodes: The machines.
        memory: A limit such as "8G", beyond which tables go to mapped files.
        rank_timeout: The seconds that a rank waits for the others.
        log_dir: A folder for TensorBoard's logs.
        resume: Whether to go on from the checkpoints beside `output`.
        checkpoint_every: The seconds between checkpoints.
        reading: How text is read; see `Reading`.

    Returns:
        A `Model`.
    """
    if output is not None:
        output = Path(output)
        storage.check_destination(output)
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
    job = _ModelJob(
        corpus=source_items(corpus),
        dev=None if dev is None else source_items(dev),
        config=load_config(config, overrides, options.encoding),
        background=background,
        output=output,
        device=choose_device(device, check=cluster.size == 1),
        memory=None if memory is None else parse_size(memory),
        log_dir=log_dir,
        resume=resume,
        checkpoint_every=checkpoint_every,
        options=options,
    )
    return job.run(cluster._replace(timeout=rank_timeout))


class _ModelJob(TrainingJob[Model]):
    def fit(self, workspace: Workspace, monitor: Monitor) -> Model:
        config = self.config
        given = None
        base = None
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
        model = Model(
            config=config,
            vocabulary=trained.vocabulary,
            tokenizer=trained.tokenizer,
            core=trained.model,
            spelling=trained.spelling if given is None else given.spelling,
            sentences=trained.sentences,
        )
        n_topics = 0 if model.core.topics is None else len(model.core.topics.shares)
        if n_topics:
            monitor.log_text("topics", lambda: list(map(str, model.topics())))
        monitor.log_result(lambda: settings_of(config, n_topics))
        return model

    def load(self, folder: Path) -> Model:
        return load(folder, device=self.device, memory=self.memory)
