"""A model from a folder, an ARPA or KenLM file, or the Hugging Face hub."""

from dataclasses import replace
from pathlib import Path

import torch

from lmadapt_torch import storage
from lmadapt_torch.adapt import placed
from lmadapt_torch.api.hub import labels_beside, local_path, ngram_file
from lmadapt_torch.api.model import Model, static_model
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.ngram import is_kenlm_binary, read_arpa, read_kenlm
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
    target = choose_device(device)
    limit = None if memory is None else parse_size(memory)
    source = ngram_file(local_path(Path(path)))

    def place(model: Model) -> Model:
        return placed(replace(model, labels=labels_beside(source)), target, limit)

    if is_folder(source):
        return storage.load(Model, source, place=place)
    builder = target if _has_room(source, target, limit) else torch.device("cpu")
    read = read_kenlm if is_kenlm_binary(source) else read_arpa
    background, words, spelling = read(TextFile(source, encoding), builder)
    return place(static_model(background, words, Tokenizer("whitespace"), spelling, from_arpa=True))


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
