"""Making a model: by training, by loading, or by mixing others."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from lmadapt_torch import storage
from lmadapt_torch.api.model import Model
from lmadapt_torch.corpora.options import Reading, ReadOptions
from lmadapt_torch.corpora.sources import Source, source_items
from lmadapt_torch.distributed.cluster import DEFAULT_TIMEOUT, Cluster, requested_cluster
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.ngram import MixMethod
from lmadapt_torch.tasks.config import load_config
from lmadapt_torch.tasks.loading import load_model, parse_size
from lmadapt_torch.tasks.mix import run_mixing
from lmadapt_torch.tasks.train.job import TrainingJob
from lmadapt_torch.tensors import Device, choose_device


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
    job = TrainingJob(
        kind=Model,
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


def load(
    path: FilePath,
    *,
    device: Device | None = None,
    encoding: str | None = None,
    memory: int | str | None = None,
) -> Model:
    """Opens a model. A model folder is mapped into memory, and other forms are read.

    Args:
        path: A model folder, an ARPA file, a KenLM binary, or a recogniser's folder with a
            language_model/ in it; or the name of either kind of folder on the Hugging Face hub.
        device: Such as "cpu" or "cuda:1". By default CUDA, if there is one.
        encoding: That of an ARPA file that is not UTF-8.
        memory: A limit such as "2G", which sizes the batches and caches of all that the model then
            does. Tables for which the device has no room stay on the host.

    Returns:
        A `Model`.
    """
    return load_model(Model, path, device, encoding, memory)


class MixResult(NamedTuple):
    model: Model
    weights: list[float]


def mix(
    models: Sequence[Model | FilePath],
    *,
    dev: Source | None = None,
    weights: Sequence[float] | None = None,
    method: MixMethod = "linear",
    log_dir: FilePath | None = None,
    device: Device | None = None,
    **reading: Unpack[Reading],
) -> MixResult:
    """Merges the backgrounds of several models into one static model.

    Args:
        models: Two or more models, or their paths.
        dev: Text to fit the weights on.
        weights: A weight for each model, in place of `dev`.
        method: "linear", "count-merging" or "bayes".
        log_dir: A folder for TensorBoard's logs.
        device: Such as "cpu" or "cuda:1". By default CUDA, if there is one.
        reading: How text is read; see `Reading`.

    Returns:
        `.model` and `.weights`.
    """
    return MixResult(*run_mixing(Model, models, dev, weights, method, log_dir, device, reading))
