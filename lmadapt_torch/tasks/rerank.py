"""Training a discriminative reranker on a user's lists, and applying it."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import LmadaptError, notice, suppress_notices
from lmadapt_torch.files import FilePath
from lmadapt_torch.limits import Unit
from lmadapt_torch.monitor import Monitor, tensorboard_logger
from lmadapt_torch.nbest import Choice, Hypotheses, NbestLists, list_errors, minimum_risk
from lmadapt_torch.rerank import FeatureSet, Method, TrainingLists, fit_weights
from lmadapt_torch.rerank.side_effects import SideEffects
from lmadapt_torch.tensors import TensorTree, from_host, to_host
from lmadapt_torch.text import Documents, Tokenizer, Vocabulary, encode
from lmadapt_torch.text.scripts import letter_case, match_case
from lmadapt_torch.transcript.scoring.error_rates import in_units


@dataclass(frozen=True, repr=False, eq=False)
class Reranked(Choice):
    side_effects: SideEffects | None

    _FINAL = "reranked"

    @property
    def first_pass_error(self) -> float | None:
        return self._percent("first_pass")

    @property
    def error(self) -> float | None:
        return self._percent("reranked")

    @property
    def oracle_error(self) -> float | None:
        return self._percent("oracle")

    @property
    def error_ratio(self) -> float | None:
        return self.side_effects.error_ratio if self.side_effects else None

    @property
    def relative_reduction(self) -> float | None:
        return self.side_effects.relative_reduction if self.side_effects else None

    def as_dict(self) -> dict[str, Any]:
        names = (
            "first_pass_error",
            "error",
            "oracle_error",
            "relative_reduction",
            "error_ratio",
            "against_first_pass",
        )
        return self._summary(names)

    def __repr__(self) -> str:
        return self._lines(
            {"side effects": self.side_effects, "against first pass": self.against_first_pass}
        )


@dataclass(frozen=True, repr=False, eq=False)
class TrainedReranker(TensorTree):
    """`lmadapt_torch.Reranker` adds the methods that users call."""

    unit: Unit  # of errors
    tokenizer: Literal["whitespace", "chars"]  # of features
    vocabulary: Vocabulary
    features: FeatureSet
    weights: Tensor  # [features]
    history: tuple[SideEffects, ...] = ()  # on dev, as the latest training went on

    @classmethod
    def untrained(cls, lists: NbestLists, unit: Unit) -> Self:
        """Returns a reranker with no weights. Text without spaces gets features of characters."""
        is_spaced = 2 * pc.match_substring(lists.texts, " ").true_count >= len(lists.texts)
        features = FeatureSet(tuple(lists.scores), torch.zeros(0, dtype=torch.int64))
        return cls(
            unit=unit,
            tokenizer="whitespace" if is_spaced or unit == "words" else "chars",
            vocabulary=Vocabulary.special_tokens(),
            features=features,
            weights=torch.zeros(len(features)),
        )

    def reranked(self, lists: NbestLists) -> Reranked:
        hypotheses = self._encoded(lists)[0]
        totals = self.features.matrix(hypotheses).spmv(self.weights)
        result = Reranked.of(lists, hypotheses, {"reranked": totals}, self.unit, side_effects=None)
        if not lists.has_references:
            return result
        return replace(result, side_effects=self._side_effects(lists, hypotheses.best(totals)))

    def trained(
        self,
        lists: NbestLists,
        dev: NbestLists,
        method: Method,
        min_count: int,
        batch_size: int | None,
        log_dir: FilePath | None,
        *,
        is_new: bool,
    ) -> Self:
        """Returns it after learning from the lists, for as long as that helps on `dev`."""
        if min_count < 1 or (batch_size is not None and batch_size < 1):
            raise LmadaptError("the least count and the batch size must be at least 1.")
        device = self.weights.device
        for given in (lists, dev):
            if not given.has_references:
                raise LmadaptError(
                    f'{given.name} has no references to learn from. Give each list a "ref", or '
                    "give --references."
                )
        new, train, checks = self.training_tables(lists, dev, min_count, is_new=is_new)
        with tensorboard_logger(log_dir) as logger:
            monitor = Monitor(logger, workspace=Workspace(device))
            changes = fit_weights(train, checks, method, batch_size, monitor)
            monitor.log_final(lambda: {"dev errors beyond the oracle's": checks.risk(changes[-1])})
            monitor.log_result(lambda: {"system": f"reranker: {method}"})
        if len(changes) == 1:
            notice(f"nothing learned from {lists.name} helps on {dev.name}, so none is kept.")
        firsts = from_host(dev.offsets[:-1], device)
        with suppress_notices():
            history = [
                new._side_effects(dev, firsts + checks.totals(change).argmax(1))
                for change in changes
            ]
        return replace(new, weights=new.weights + changes[-1], history=tuple(history))

    def training_tables(
        self, lists: NbestLists, dev: NbestLists, min_count: int, *, is_new: bool
    ) -> tuple[Self, TrainingLists, TrainingLists]:
        """Returns it with these lists' features, and tables with its totals as their base."""
        tensors, vocabulary = self._encoded(lists)
        features = self.features.grown(tensors, min_count)
        weights = self.features.carried(self.weights, features)
        size = len(features.scores)
        errors = list_errors(lists, self.unit, weights.device).counts.sum(0)
        dev_errors = list_errors(dev, self.unit, weights.device).counts.sum(0)
        if is_new:
            weights[:size] = _base_weights(tensors, errors)
        new = replace(self, vocabulary=vocabulary, features=features, weights=weights, history=())

        def table(part: Hypotheses, counts: Tensor) -> TrainingLists:
            matrix = features.matrix(part)
            ngrams = matrix.keep(matrix.columns >= size)
            return TrainingLists.of(part, matrix.spmv(weights), counts, ngrams)

        return new, table(tensors, errors), table(new._encoded(dev)[0], dev_errors)

    def _encoded(self, lists: NbestLists) -> tuple[Hypotheses, Vocabulary]:
        texts = match_case(letter_case(self.vocabulary.array), lists.texts, lists.name)
        documents = Documents.of_lines(texts, lists.name)
        text, seen = encode(documents, Tokenizer(self.tokenizer), self.vocabulary, keep_empty=True)
        return Hypotheses.of(lists, text.to(self.weights.device), np.array([0, len(lists)])), seen

    def _side_effects(self, lists: NbestLists, best: Tensor) -> SideEffects:
        outputs = lists.best, lists.texts.take(to_host(best))
        return SideEffects.of(*in_units(lists.refs, outputs, self.unit, best.device))


def _base_weights(lists: Hypotheses, errors: Tensor) -> Tensor:
    """The weights [scores]. Several are first made one, on the scale of natural logs."""
    weights = {"score": lists.score_scale()}
    if len(lists.scores) > 1:
        weights = minimum_risk(lists, errors, lambda _: lists.scores, weights).weights
    return from_host([weights[name] for name in lists.scores], errors.device)
