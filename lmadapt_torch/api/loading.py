"""A model from a folder or an ARPA file."""

from pathlib import Path

from lmadapt_torch import storage
from lmadapt_torch.api.model import Model, static_model
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.ngram import read_arpa
from lmadapt_torch.tensors import Device, choose_device
from lmadapt_torch.text import Tokenizer


def load(path: FilePath, *, device: Device | None = None, encoding: str | None = None) -> Model:
    """Open a model folder, by mapping it into memory, or read an ARPA file."""
    source, target = Path(path), choose_device(device)
    if is_folder(source):
        return storage.load(Model, source).to(target)
    background, vocabulary, spelling = read_arpa(TextFile(source, encoding), target)
    return static_model(background, vocabulary, Tokenizer("whitespace"), spelling, from_arpa=True)
