"""The reranker as users hold it, and its training."""

from dataclasses import replace
from pathlib import Path

from lmadapt_torch import storage
from lmadapt_torch.files import FilePath
from lmadapt_torch.limits import Unit
from lmadapt_torch.nbest import NbestSource, read_nbest
from lmadapt_torch.rerank import Method
from lmadapt_torch.tasks.rerank import Reranked, TrainedReranker
from lmadapt_torch.tensors import Device, choose_device


class Reranker(TrainedReranker):
    """A discriminative reranker of N-best lists, made by `train_reranker` or `load_reranker`."""

    def apply(self, nbest: NbestSource) -> Reranked:
        """Reranks lists.

        Args:
            nbest: N-best lists: whatever `read_nbest` takes or gives.

        Returns:
            `.best` by id, `.save(path, format)`, and the figures of `rerank apply --json`.
        """
        return self.reranked(read_nbest(nbest))

    def save(self, path: FilePath) -> None:
        """Writes a folder. A reranker already there is replaced, or else left whole.

        Args:
            path: The folder.
        """
        storage.save(self, Path(path), storage.RERANKER)

    def __repr__(self) -> str:
        return f"Reranker(unit='{self.unit}', weights={int((self.weights != 0).sum())})"


def train_reranker(
    nbest: NbestSource,
    *,
    dev: NbestSource,
    method: Method = "perceptron",
    unit: Unit | None = None,
    start: Reranker | FilePath | None = None,
    min_count: int = 2,
    batch_size: int | None = None,
    log_dir: FilePath | None = None,
    device: Device | None = None,
) -> Reranker:
    """Learns from lists with references, until that no longer helps on `dev`.

    Args:
        nbest: N-best lists: whatever `read_nbest` takes or gives.
        dev: Other lists with references, which say when to stop.
        method: "perceptron", "boosting", or "msr" for minimum sample risk.
        unit: What errors are counted in: "words" or "chars". By default that of `start`, or else
            words.
        start: A reranker, or its folder, that is to go on learning.
        min_count: The times that an n-gram must occur among the hypotheses to be a feature.
        batch_size: The lists in a step of the perceptron, or the features in a round of the others.
        log_dir: A folder for TensorBoard's logs.
        device: Such as "cpu" or "cuda:1". By default CUDA, if there is one.

    Returns:
        A `Reranker`.
    """
    lists = read_nbest(nbest)
    held_out = read_nbest(dev)
    if start is not None and not isinstance(start, Reranker):
        start = load_reranker(start, device=device)
    old = start or Reranker.untrained(lists, unit or "words")
    old = replace(old, unit=unit or old.unit).to(choose_device(device))
    return old.trained(
        lists, held_out, method, min_count, batch_size, log_dir, is_new=start is None
    )


def load_reranker(path: FilePath, *, device: Device | None = None) -> Reranker:
    """Opens a saved reranker.

    Args:
        path: Its folder.
        device: Such as "cpu" or "cuda:1". By default CUDA, if there is one.

    Returns:
        A `Reranker`.
    """
    return storage.load(Reranker, Path(path), storage.RERANKER).to(choose_device(device))
