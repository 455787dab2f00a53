"""Where a model comes from: training, or a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lmadapt_torch.api import storage
from lmadapt_torch.api.model import Model
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.ngram import read_arpa
from lmadapt_torch.tensors import Device, choose_device
from lmadapt_torch.text import Source, Tokenizer
from lmadapt_torch.text.files import FilePath
from lmadapt_torch.training import Background, Config, load_config, train_model

_SET_BY_BACKGROUND = ("smoothing", "min_counts", "vocabulary")


def train(
    corpus: Source,
    *,
    dev: Source | None = None,
    config: FilePath = "default",
    order: int | None = None,
    tokenizer: str | None = None,
    background: FilePath | None = None,
    set: Mapping[str, Any] | None = None,
    device: Device | None = None,
) -> Model:
    """Train on a path, a list of `Path`s, or a list of strings that are each a document.

    `config` is a preset's name or a YAML file, and `set` overrides its keys, as in
    `{"topics.n_topics": 100}`. Without `dev`, some of the corpus is held out for tuning.
    With `background`, an ARPA file or a model, the corpus trains only the adapters.
    """
    flags = {"order": order, "tokenizer": tokenizer}
    overrides = {**(set or {}), **{key: value for key, value in flags.items() if value is not None}}
    settings, target = load_config(config, overrides), choose_device(device)
    base, encoding = None, "utf-8"
    if background is not None:
        given = load(background, device=target)
        settings, encoding = _fitting(settings, given), given.encoding
        base = Background(given.proper_background(str(background)), given.vocabulary)
    learned, vocabulary, core = train_model(corpus, dev, settings, target, base)
    return Model(settings, vocabulary, learned, core, encoding)


def load(path: FilePath, *, device: Device | None = None) -> Model:
    """Open a model folder or an ARPA file."""
    source, target = Path(path), choose_device(device)
    if source.is_dir():
        return storage.load(Model, source).to(target)
    background, vocabulary, encoding = read_arpa(source, target)
    return Model.static(background, vocabulary, Tokenizer("whitespace"), encoding, foreign=True)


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
