"""A fitted `LDA` as one safetensors file, whose metadata holds its options as JSON."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import torch
import xxhash
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, reason
from lmadapt_torch.files import atomic_path, check_output
from lmadapt_torch.tensors import PackedCSR, to_host
from lmadapt_torch.topics.lda_training import Posterior
from lmadapt_torch.topics.sparse_training import SparsePosterior

FORMAT = "lmadapt-lda"
VERSION = 1


class Learned(NamedTuple):
    """All that an `LDA` has learned."""

    posterior: Posterior | SparsePosterior
    is_seen: Tensor  # [words] true for those that occurred in training
    n_documents: int
    names: list[str] | None  # of the words, if a pandas table gave them


def save_lda(path: Path, options: dict[str, Any], learned: Learned) -> None:
    posterior = learned.posterior
    tensors = {"alpha": posterior.alpha, "eta": posterior.eta, "is_seen": learned.is_seen}
    values = {"options": options, "n_documents": learned.n_documents, "names": learned.names}
    if isinstance(posterior, Posterior):
        tensors["word_topic"] = posterior.word_topic
        values |= {"updates": posterior.updates, "bounds": posterior.bounds}
    else:
        cells = posterior.word_topic
        tensors |= {"offsets": cells.offsets, "columns": cells.columns, "values": cells.values}
        tensors["sizes"] = posterior.sizes
    tensors = {name: tensor.cpu().contiguous() for name, tensor in tensors.items()}
    text = json.dumps(values, default=lambda number: number.item())  # NumPy's numbers
    metadata = {"format": FORMAT, "version": str(VERSION), "values": text}
    check_output(path)
    with atomic_path(path) as scratch:
        scratch.write_bytes(save(tensors, metadata | {"checksum": _checksum(text, tensors)}))


def load_lda(path: Path) -> tuple[dict[str, Any], Learned]:
    """The options, and what was learned, on the host."""
    try:
        with safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            if metadata.get("format") != FORMAT:
                raise LmadaptError(f"{path} is no file that LDA.save wrote.")
            if int(metadata["version"]) > VERSION:
                raise LmadaptError(f"{path} is in format {metadata['version']}. Upgrade lmadapt.")
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        if metadata["checksum"] != _checksum(metadata["values"], tensors):
            raise ValueError("its checksum is wrong")
    except OSError as error:
        raise LmadaptError(f"{path}: cannot be read: {reason(error)}.") from error
    except (SafetensorError, LookupError, ValueError) as error:
        raise LmadaptError(f"{path} is damaged, or no file of LDA.save ({error}).") from error
    values = json.loads(metadata["values"])
    priors = (tensors["alpha"], tensors["eta"])
    posterior: Posterior | SparsePosterior
    if "word_topic" in tensors:
        progress = (values["updates"], tuple(values["bounds"]))
        posterior = Posterior(tensors["word_topic"], *priors, *progress)
    else:
        sizes = tensors["sizes"]
        cells = PackedCSR(tensors["offsets"], tensors["columns"], tensors["values"], len(sizes))
        posterior = SparsePosterior(cells, sizes, *priors)
    learned = Learned(posterior, tensors["is_seen"], values["n_documents"], values["names"])
    return values["options"], learned


def _checksum(text: str, tensors: dict[str, Tensor]) -> str:
    digest = xxhash.xxh3_64(text.encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name} {tensor.dtype} {list(tensor.shape)}".encode())
        digest.update(to_host(tensor.reshape(-1).view(torch.uint8)).data)
    return digest.hexdigest()
