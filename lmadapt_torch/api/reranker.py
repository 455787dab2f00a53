"""The reranker as users hold it, and its training."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch import storage
from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import LmadaptError, notice, suppress_notices
from lmadapt_torch.files import FilePath
from lmadapt_torch.monitor import Monitor, tensorboard_logger
from lmadapt_torch.nbest import (
    Hypotheses,
    NbestLists,
    NbestSource,
    Unit,
    in_units,
    list_errors,
    minimum_risk,
    read_nbest,
)
from lmadapt_torch.rerank import (
    FeatureSet,
    Method,
    Reranked,
    SideEffects,
    TrainingLists,
    fit_weights,
)
from lmadapt_torch.tensors import Device, TensorTree, choose_device, from_host, to_host
from lmadapt_torch.text import Documents, Tokenizer, Vocabulary, encode
from lmadapt_torch.text.letter_case import letter_case, match_case


@dataclass(frozen=True, repr=False, eq=False)
class Reranker(TensorTree):
    """A discriminative reranker of N-best lists, made by `train_reranker` or `load_reranker`."""

    unit: Unit  # of errors
    tokenizer: Literal["whitespace", "chars"]  # of features
    vocabulary: Vocabulary
    features: FeatureSet
    weights: Tensor  # [features]
    history: tuple[SideEffects, ...] = ()  # on dev, as the latest training went on

    def apply(self, nbest: NbestSource) -> Reranked:
        """Reranks lists.

        Args:
            nbest: N-best lists: whatever `read_nbest` takes or gives.

        Returns:
            `.best` by id, `.save(path, format)`, and the figures of `rerank apply --json`.
        """
        lists = read_nbest(nbest)
        hypotheses = self._encoded(lists)[0]
        totals = self.features.matrix(hypotheses).spmv(self.weights)
        result = Reranked.of(lists, hypotheses, {"reranked": totals}, self.unit, side_effects=None)
        if not lists.has_references:
            return result
        return replace(result, side_effects=self._side_effects(lists, hypotheses.best(totals)))

    def save(self, path: FilePath) -> None:
        """Writes a folder. A reranker already there is replaced, or else left whole.

        Args:
            path: The folder.
        """
        storage.save(self, Path(path), storage.RERANKER)

    def __repr__(self) -> str:
        return f"Reranker(unit='{self.unit}', weights={int((self.weights != 0).sum())})"

    def _encoded(self, lists: NbestLists) -> tuple[Hypotheses, Vocabulary]:
        texts = match_case(letter_case(self.vocabulary.array), lists.texts, lists.name)
        documents = Documents.of_lines(texts, lists.name)
        text, seen = encode(documents, Tokenizer(self.tokenizer), self.vocabulary, keep_empty=True)
        return Hypotheses.of(lists, text.to(self.weights.device), np.array([0, len(lists)])), seen

    def _side_effects(self, lists: NbestLists, best: Tensor) -> SideEffects:
        outputs = lists.best, lists.texts.take(to_host(best))
        return SideEffects.of(*in_units(lists.refs, outputs, self.unit, best.device))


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
    if min_count < 1 or (batch_size is not None and batch_size < 1):
        raise LmadaptError("the least count and the batch size must be at least 1.")
    lists = read_nbest(nbest)
    held_out = read_nbest(dev)
    target = choose_device(device)
    for given in (lists, held_out):
        if not given.has_references:
            raise LmadaptError(
                f'{given.name} has no references to learn from. Give each list a "ref", or give '
                "--references."
            )
    if start is not None and not isinstance(start, Reranker):
        start = load_reranker(start, device=target)
    new, train, checks = training_tables(lists, held_out, start, unit, min_count, target)
    with tensorboard_logger(log_dir) as logger:
        monitor = Monitor(logger, workspace=Workspace(target))
        changes = fit_weights(train, checks, method, batch_size, monitor)
        monitor.log_final(lambda: {"dev errors beyond the oracle's": checks.risk(changes[-1])})
        monitor.log_result(lambda: {"system": f"reranker: {method}"})
    if len(changes) == 1:
        notice(f"nothing learned from {lists.name} helps on {held_out.name}, so none is kept.")
    firsts = from_host(held_out.offsets[:-1], target)
    with suppress_notices():
        history = [
            new._side_effects(held_out, firsts + checks.totals(change).argmax(1))
            for change in changes
        ]
    return replace(new, weights=new.weights + changes[-1], history=tuple(history))


def training_tables(
    lists: NbestLists,
    dev: NbestLists,
    start: Reranker | None,
    unit: Unit | None,
    min_count: int,
    device: torch.device,
) -> tuple[Reranker, TrainingLists, TrainingLists]:
    """A reranker with the features of these lists, and tables with its totals as their base."""
    old = (start or _untrained(lists, unit or "words")).to(device)
    tensors, vocabulary = old._encoded(lists)
    features = old.features.grown(tensors, min_count)
    unit = unit or old.unit
    weights = old.features.carried(old.weights, features)
    size = len(features.scores)
    errors, dev_errors = (list_errors(part, unit, device).counts.sum(0) for part in (lists, dev))
    if start is None:
        weights[:size] = _base_weights(tensors, errors)
    new = Reranker(unit, old.tokenizer, vocabulary, features, weights)

    def table(part: Hypotheses, counts: Tensor) -> TrainingLists:
        matrix = features.matrix(part)
        return TrainingLists.of(
            part, matrix.spmv(weights), counts, matrix.keep(matrix.columns >= size)
        )

    return new, table(tensors, errors), table(new._encoded(dev)[0], dev_errors)


def load_reranker(path: FilePath, *, device: Device | None = None) -> Reranker:
    """Opens a saved reranker.

    Args:
        path: Its folder.
        device: Such as "cpu" or "cuda:1". By default CUDA, if there is one.

    Returns:
        A `Reranker`.
    """
    return storage.load(Reranker, Path(path), storage.RERANKER).to(choose_device(device))


def _untrained(lists: NbestLists, unit: Unit) -> Reranker:
    """Text without spaces gets features of characters."""
    spaced = 2 * pc.match_substring(lists.texts, " ").true_count >= len(lists.texts)
    features = FeatureSet(tuple(lists.scores), torch.zeros(0, dtype=torch.int64))
    tokenizer: Literal["whitespace", "chars"] = (
        "whitespace" if spaced or unit == "words" else "chars"
    )
    return Reranker(
        unit, tokenizer, Vocabulary.special_tokens(), features, torch.zeros(len(features))
    )


def _base_weights(lists: Hypotheses, errors: Tensor) -> Tensor:
    """The weights [scores]. Several are first made one, on the scale of natural logs."""
    weights = {"score": lists.score_scale()}
    if len(lists.scores) > 1:
        weights = minimum_risk(lists, errors, lambda _: lists.scores, weights).weights
    return from_host([weights[name] for name in lists.scores], errors.device)
