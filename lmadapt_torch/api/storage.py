"""The model folder: `model.json`, and the safetensors file that it names."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from safetensors import SafetensorError
from safetensors.torch import load_file, save_file

from lmadapt_torch.api import codec
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.text.files import reason, replacing

FORMAT, FORMAT_VERSION = "lmadapt", 1
MANIFEST = "model.json"
# A save uses the name that the last one did not, so replacing the manifest switches all at once.
TENSOR_FILES = ("tensors-a.safetensors", "tensors-b.safetensors")

Stored = TypeVar("Stored")


def check_destination(folder: Path) -> None:
    """Refuse to write over anything but a model, or what an interrupted save left."""
    try:
        if not folder.exists():
            parent = next(parent for parent in folder.absolute().parents if parent.exists())
            if not parent.is_dir():
                raise LmadaptError(f"{folder}: cannot be written, as {parent} is not a folder.")
        elif not folder.is_dir():
            raise LmadaptError(f"{folder} is a file, and a model is a folder. Choose another name.")
        elif _manifest(folder) is None and not all(map(_is_leftover, folder.iterdir())):
            raise LmadaptError(f"{folder} holds files, but no model. Choose another folder.")
    except OSError as error:
        raise LmadaptError(f"{folder}: cannot be written: {reason(error)}.") from error


def save(model: Any, folder: Path) -> None:
    check_destination(folder)
    structure, tensors = codec.encode(model)
    in_use = (_manifest(folder) or {}).get("tensors")
    name, other = TENSOR_FILES[::-1] if in_use == TENSOR_FILES[0] else TENSOR_FILES
    manifest = {"format": FORMAT, "version": FORMAT_VERSION, "tensors": name, "model": structure}
    with replacing(folder / name) as scratch:
        scratch.touch()
        mode = scratch.stat().st_mode  # safetensors would leave the file private to its owner
        try:
            save_file(tensors, scratch)
        except SafetensorError as error:
            raise LmadaptError(f"{folder}: cannot be written: {error}") from error
        scratch.chmod(mode)
    with replacing(folder / MANIFEST) as scratch:
        scratch.write_text(json.dumps(manifest, indent=1) + "\n")
    with suppress(OSError):  # absent, or held open on Windows; the next save replaces it
        (folder / other).unlink()


def load(kind: type[Stored], folder: Path) -> Stored:
    manifest = _manifest(folder)
    if manifest is None:
        raise LmadaptError(f"{folder} is not a model: it has no readable {MANIFEST} of lmadapt's.")
    if manifest.get("version") != FORMAT_VERSION:
        raise LmadaptError(
            f"{folder} is in format {manifest.get('version')}, and this lmadapt reads up to "
            f"{FORMAT_VERSION}. Upgrade lmadapt."
        )
    try:
        tensors = load_file(folder / TENSOR_FILES[TENSOR_FILES.index(manifest["tensors"])])
        model: Stored = codec.decode(kind, manifest["model"], tensors)
    except (OSError, SafetensorError, LookupError, TypeError, ValueError, AttributeError) as error:
        cause = str(error).splitlines()[0]
        raise LmadaptError(f"{folder}: the model is damaged ({cause}). Copy it again.") from error
    return model


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("format") == FORMAT else None


def _is_leftover(path: Path) -> bool:
    return path.name in TENSOR_FILES or path.name.startswith((".tensors-", ".model.json.", ".tmp"))
