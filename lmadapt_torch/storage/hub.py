"""Finding a model's files: on disk, or by a name on the Hugging Face hub."""

from pathlib import Path

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.hub import hub_folder, is_hub_name
from lmadapt_torch.files.paths import content_suffix, is_folder
from lmadapt_torch.storage.folder import MANIFEST, TENSOR_FILES

# Where pyctcdecode and `Wav2Vec2ProcessorWithLM` keep an n-gram model and its labels.
_LANGUAGE_MODEL = "language_model"
_LABEL_FILES = ("alphabet.json", "vocab.json")
_NGRAM_SUFFIXES = (".bin", ".binary", ".arpa", ".klm", ".trie")
_NEEDED = [MANIFEST, *TENSOR_FILES, f"{_LANGUAGE_MODEL}/*", *_LABEL_FILES, "added_tokens.json"]


def local_path(path: Path) -> Path:
    """The path itself; or, for OWNER/NAME where there is no folder OWNER, the hub's files."""
    if not is_hub_name(path, (*_NGRAM_SUFFIXES, ".lm")):
        return path
    folder = hub_folder(path, _NEEDED)
    if not ((folder / MANIFEST).exists() or is_folder(folder / _LANGUAGE_MODEL)):
        raise LmadaptError(
            f"{path} on the Hugging Face hub has no n-gram model: neither {_LANGUAGE_MODEL}/ nor "
            f"lmadapt's {MANIFEST}."
        )
    return folder


def ngram_file(path: Path) -> Path:
    """The file in a recogniser's language_model/, given that folder or its parent; or the path."""
    folder = path if path.name == _LANGUAGE_MODEL else path / _LANGUAGE_MODEL
    if not is_folder(folder) or (path / MANIFEST).exists():
        return path
    found = sorted(
        file
        for file in folder.iterdir()
        if content_suffix(file) in _NGRAM_SUFFIXES and not file.name.startswith(".")
    )
    if len(found) != 1:
        listed = ", ".join(file.name for file in found) or "none"
        raise LmadaptError(
            f"{folder} should hold one ARPA or KenLM file, and has {listed}. Give the file itself."
        )
    return found[0]


def labels_beside(model: Path) -> Path | None:
    """The recogniser's labels, for a file in its language_model/ or a folder that has them."""
    folder = model.parent.parent if model.parent.name == _LANGUAGE_MODEL else model
    if not is_folder(folder):
        return None
    return next((folder / name for name in _LABEL_FILES if (folder / name).is_file()), None)
