"""A model from a folder, an ARPA or KenLM file, or the Hugging Face hub."""

import re
from dataclasses import replace
from pathlib import Path

import torch

from lmadapt_torch import storage
from lmadapt_torch.adapt import placed
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.ngram import is_kenlm_binary, read_arpa, read_kenlm
from lmadapt_torch.storage.hub import labels_beside, local_path, ngram_file
from lmadapt_torch.tasks.model import ModelType, TrainedModel
from lmadapt_torch.tensors import Device, choose_device, free_memory
from lmadapt_torch.text import Tokenizer

_LEAST_MEMORY = 1 << 16  # bytes
_BYTES_PER_ARPA_BYTE = 25  # enough even if it is compressed

_UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}


def _has_room(arpa: Path, device: torch.device, limit: int | None) -> bool:
    """Whether the index can be built on the device. The size of a stream is not known."""
    if (free := free_memory(device)) is None:
        return True
    return arpa.is_file() and arpa.stat().st_size * _BYTES_PER_ARPA_BYTE < min(free, limit or free)


def model_and_device(
    model: TrainedModel | FilePath | None, device: Device | None, encoding: str | None
) -> tuple[TrainedModel | None, torch.device]:
    """The model on the chosen device, and that device."""
    if isinstance(model, TrainedModel):
        target = model.core.device if device is None else choose_device(device)
        return placed(model, target), target
    target = choose_device(device)
    return None if model is None else load_model(TrainedModel, model, target, encoding), target


def load_model(
    kind: type[ModelType],
    path: FilePath,
    device: Device | None,
    encoding: str | None = None,
    memory: int | str | None = None,
) -> ModelType:
    target = choose_device(device)
    limit = None if memory is None else parse_size(memory)
    source = ngram_file(local_path(Path(path)))

    def place(model: ModelType) -> ModelType:
        return placed(replace(model, labels=labels_beside(source)), target, limit)

    if is_folder(source):
        return storage.load(kind, source, place=place)
    builder = target if _has_room(source, target, limit) else torch.device("cpu")
    read = read_kenlm if is_kenlm_binary(source) else read_arpa
    background, words, spelling = read(TextFile(source, encoding), builder)
    return place(kind.static(background, words, Tokenizer("whitespace"), spelling, from_arpa=True))


def parse_size(size: int | str) -> int:
    """Bytes, from a number or from such as '512M' or '1.5GB'. Units are powers of 1024."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([kmgt]?)(?:i?b)?", str(size).strip().lower())
    if not found or len(found[1]) > 30:
        raise LmadaptError(f"--memory takes a size such as 800M or 16G, not '{size}'.")
    if (count := int(float(found[1]) * _UNITS[found[2]])) < _LEAST_MEMORY:
        raise LmadaptError(f"--memory {size} is only {count} bytes. Give a size such as 16G.")
    return count
