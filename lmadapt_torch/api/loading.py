"""A model from a folder or an ARPA file."""

from pathlib import Path

import torch

from lmadapt_torch import storage
from lmadapt_torch.adapt import placed
from lmadapt_torch.api.model import Model, static_model
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.ngram import read_arpa
from lmadapt_torch.tensors import Device, choose_device, free_memory
from lmadapt_torch.text import Tokenizer
from lmadapt_torch.training.resources import parse_size

_BYTES_PER_ARPA_BYTE = 25  # enough even if it is compressed


def load(
    path: FilePath,
    *,
    device: Device | None = None,
    encoding: str | None = None,
    memory: int | str | None = None,
) -> Model:
    """Open a model folder, by mapping it into memory, or read an ARPA file.

    `memory`, such as "2G", sizes the batches and caches of all that the model then does. Tables for
    which the device has no room stay on the host.
    """
    source, target = Path(path), choose_device(device)
    limit = None if memory is None else parse_size(memory)
    if is_folder(source):
        return placed(storage.load(Model, source), target, limit)
    reader = target if _has_room(source, target, limit) else torch.device("cpu")
    background, vocabulary, spelling = read_arpa(TextFile(source, encoding), reader)
    model = static_model(background, vocabulary, Tokenizer("whitespace"), spelling, from_arpa=True)
    return placed(model, target, limit)


def _has_room(arpa: Path, device: torch.device, limit: int | None) -> bool:
    """To build the index there. The size of a stream is not known."""
    if (free := free_memory(device)) is None:
        return True
    return arpa.is_file() and arpa.stat().st_size * _BYTES_PER_ARPA_BYTE < min(free, limit or free)


def model_and_device(
    model: Model | FilePath | None, device: Device | None, encoding: str | None
) -> tuple[Model | None, torch.device]:
    """The model on the chosen device, and that device."""
    if isinstance(model, Model):
        target = model.core.device if device is None else choose_device(device)
        return model.to(target), target
    target = choose_device(device)
    return None if model is None else load(model, device=target, encoding=encoding), target
