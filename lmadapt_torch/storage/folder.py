"""The folder of a model or a reranker: `model.json`, and the safetensors file that it names."""

import json
import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any, TypeVar

from filelock import FileLock
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor

from lmadapt_torch.adapt import ADAPTERS
from lmadapt_torch.errors import LmadaptError, is_out_of_memory, writing_to
from lmadapt_torch.files import atomic_path
from lmadapt_torch.files.paths import LOCK_FILE
from lmadapt_torch.storage import codec, migrations
from lmadapt_torch.storage.schema import MODEL, FolderFormat
from lmadapt_torch.storage.tensor_file import checksum, write_tensors

MANIFEST = "model.json"
# A save uses the name that the last one did not, so replacing the manifest switches all at once.
TENSOR_FILES = ("tensors-a.safetensors", "tensors-b.safetensors")

_SCRATCH = re.compile(
    r"\.(tensors-.*|model\.json\..*)\.partial|\.tmp\w{6}"
)  # or safetensors' writer's
_DAMAGE = (
    OSError,
    SafetensorError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    RuntimeError,
)
_SMALL = 1 << 18  # bytes
Stored = TypeVar("Stored")


def check_destination(folder: Path, format: FolderFormat = MODEL) -> None:
    """Refuse to write over anything but a model, or what an interrupted save left."""
    with writing_to(folder):
        if not folder.exists():
            parent = next(parent for parent in folder.absolute().parents if parent.exists())
            if not parent.is_dir():
                raise LmadaptError(f"{folder}: cannot be written, as {parent} is not a folder.")
        elif not folder.is_dir():
            raise LmadaptError(f"{folder} is a file, and not a folder. Choose another name.")
        elif not all(map(_is_leftover, folder.iterdir())) and _manifest(folder, format) is None:
            raise LmadaptError(
                f"{folder} holds files, but no {format.noun}. Choose another folder."
            )


def save(model: Any, folder: Path, format: FolderFormat = MODEL) -> None:
    """Saves to one folder take turns."""
    check_destination(folder, format)
    structure, tensors = codec.encode(model, format.keys)
    with writing_to(folder), FileLock(folder / LOCK_FILE):
        _write(structure, tensors, folder, format)


def _write(structure: Any, tensors: dict[str, Tensor], folder: Path, format: FolderFormat) -> None:
    in_use = (_manifest(folder, format) or {}).get("tensors")
    name, other = TENSOR_FILES[::-1] if in_use == TENSOR_FILES[0] else TENSOR_FILES
    with suppress(OSError):
        for path in filter(_is_scratch, folder.iterdir()):  # of a save that was killed
            path.unlink()
    with atomic_path(folder / name, like=folder / other) as scratch:
        digest = write_tensors(tensors, scratch, json.dumps(structure).encode())
    manifest = {
        "format": format.name,
        "version": migrations.FORMAT_VERSION,
        "tensors": name,
        "checksum": digest,
        "model": structure,
    }
    with atomic_path(folder / MANIFEST) as scratch:
        scratch.write_text(json.dumps(manifest, indent=1) + "\n")
    with suppress(OSError):  # absent, or held open on Windows; the next save replaces it
        (folder / other).unlink()


def load(
    kind: type[Stored],
    folder: Path,
    format: FolderFormat = MODEL,
    place: Callable[[Stored], Stored] = lambda model: model,
) -> Stored:
    """It takes no lock unless a save overtakes it, so that loads never hold each other up.

    `place` may copy the model to a device, which it does while the checksum is taken.
    """
    try:
        return _read(kind, folder, format, place)
    except LmadaptError:
        if not os.access(folder / LOCK_FILE, os.W_OK):
            raise
        with FileLock(folder / LOCK_FILE):
            return _read(kind, folder, format, place)


def _read(
    kind: type[Stored], folder: Path, format: FolderFormat, place: Callable[[Stored], Stored]
) -> Stored:
    manifest = _manifest(folder, format)
    if manifest is None:
        raise LmadaptError(
            f"{folder} is not a {format.noun}: it has no readable {MANIFEST} of one."
        )
    if isinstance(version := manifest.get("version"), int) and version > migrations.FORMAT_VERSION:
        raise LmadaptError(
            f"{folder} is in format {version}, and this lmadapt reads up to "
            f"{migrations.FORMAT_VERSION}. Upgrade lmadapt."
        )
    with _as_damage(folder, format):
        path = folder / TENSOR_FILES[TENSOR_FILES.index(manifest["tensors"])]
        file = path.open("rb")  # held open, so that no later file can take its inode
        prefix = json.dumps(manifest.get("model")).encode()
    stop = Event()

    def verify() -> None:
        with _as_damage(folder, format):
            is_known = isinstance(version, int) and version >= 1
            if not is_known or manifest["checksum"] != digest.result():
                raise ValueError(f"{MANIFEST} or {path.name} was cut short or altered")
            if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                raise ValueError(f"{path.name} was replaced as it was read")

    with file, ThreadPoolExecutor(1) as checker:
        digest = checker.submit(checksum, path, prefix, stop)
        try:
            try:
                with _as_damage(folder, format):
                    model = _decoded(kind, manifest, load_file(path), folder, format)
                model = place(model)
            except Exception:
                verify()  # a wrong checksum is the cause of any other error
                raise
            verify()
        finally:
            stop.set()  # after Ctrl-C, the rest of the file is not worth waiting for
    return model


def _decoded(
    kind: type[Stored],
    manifest: dict[str, Any],
    tensors: dict[str, Tensor],
    folder: Path,
    format: FolderFormat,
) -> Stored:
    # A matrix product rounds by its operands' alignment, so the small ones are not left mapped.
    tensors |= {name: tensor.clone() for name, tensor in tensors.items() if tensor.nbytes < _SMALL}
    contents = migrations.Contents(format.name, manifest["model"], tensors)
    contents = migrations.migrate(contents, manifest["version"])
    _check_adapters(contents.structure, folder)
    model: Stored = codec.decode(kind, contents.structure, contents.tensors, format.keys)
    return model


@contextmanager
def _as_damage(folder: Path, format: FolderFormat) -> Iterator[None]:
    """Reports an error in reading as damage to the folder."""
    try:
        yield
    except _DAMAGE as error:
        if is_out_of_memory(error):
            raise
        cause = str(error).splitlines()[0]
        raise LmadaptError(
            f"{folder}: the {format.noun} is damaged ({cause}). Copy it again."
        ) from error


def _check_adapters(structure: Any, folder: Path) -> None:
    for name in structure.get("config", {}).get("adapters", ()):
        if name not in ADAPTERS:
            raise LmadaptError(f"{folder} needs the adapter '{name}', which is not registered.")


def _manifest(folder: Path, format: FolderFormat) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return (
        manifest if isinstance(manifest, dict) and manifest.get("format") == format.name else None
    )


def _is_leftover(path: Path) -> bool:
    return path.name in (*TENSOR_FILES, LOCK_FILE) or _is_scratch(path)


def _is_scratch(path: Path) -> bool:
    return _SCRATCH.fullmatch(path.name) is not None
