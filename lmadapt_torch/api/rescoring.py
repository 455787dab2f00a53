"""From a user's N-best lists, through tensors, to ranked lists."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.adapt import AdaptiveModel, Notes
from lmadapt_torch.api.reader import Reader
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.evaluate import ErrorRate, Gains, Rescored, Unit, list_errors
from lmadapt_torch.evaluate.report import Choices, write_report
from lmadapt_torch.nbest import (
    Hypotheses,
    NbestLists,
    Rescorer,
    RescoringSettings,
    RescoringWeights,
    tune_weights,
)
from lmadapt_torch.tensors import from_host, take, to_host
from lmadapt_torch.text import Documents, Source
from lmadapt_torch.text.documents import numbered
from lmadapt_torch.text.letter_case import Case, in_case_of, letter_case
from lmadapt_torch.text.lines import codes

_FEW_LISTS = 100


@dataclass(frozen=True)
class Rescoring:
    model: AdaptiveModel  # without adapters, for the protocol `static`
    reader: Reader
    settings: RescoringSettings
    unit: Unit
    adapt_to: Source | None

    def tune(self, lists: NbestLists) -> RescoringWeights:
        if not lists.has_references:
            raise LmadaptError(
                f"{lists.name} has no references to tune on. Give --tune-references."
            )
        if len(lists) < _FEW_LISTS:
            notice(f"{lists.name} has only {len(lists)} lists, so tuning has little to go on.")
        lists = lists.select(_by_document(lists))
        rescorer = self._rescorer(lists)[0]
        return tune_weights(rescorer, self._errors(lists).counts.sum(0))

    def run(
        self, lists: NbestLists, weights: RescoringWeights | None, report: Path | None
    ) -> Rescored:
        order = _by_document(lists)
        lists = lists.select(order)
        rescorer, reader = self._rescorer(lists)
        if weights is None:
            notice("these are default weights. For fewer errors, --tune on lists with references.")
            weights = rescorer.default_weights()
        static, totals = rescorer.totals(weights)
        tensors, rates = rescorer.lists, {}
        best, back = tensors.best(totals), np.argsort(order)
        if lists.has_references:
            errors = self._errors(lists)
            chosen = {"first_pass": tensors.offsets[:-1], "static": tensors.best(static)}
            chosen |= {"rescored": best, "oracle": tensors.best(-errors.counts.sum(0))}
            rates = {name: errors.at(hypotheses) for name, hypotheses in chosen.items()}
        ranked, places = tensors.ranked(lists, totals), from_host(back, best.device)
        changed = pc.not_equal(ranked.best, lists.best)
        result = Rescored(
            ranked.select(back),
            changed.true_count,
            {name: rate.at(places) for name, rate in rates.items()},
            weights,
            "first-pass" if self.model.adapters else "static",
        )
        if report is not None:
            gains = Gains.of_choices(rescorer, weights, best)
            names = numbered(lists.docs.take(to_host(tensors.documents[:-1])))
            lengths = take(tensors.text.offsets.diff(), best)
            replaced = pc.if_else(changed, lists.best, None)
            choices = Choices(tensors.documents, lengths, replaced, rates)
            title = f"Rescoring {lists.name}"
            write_report(report, title, result, gains, reader.vocabulary, names, choices)
        return result

    def _rescorer(self, lists: NbestLists) -> tuple[Rescorer, Reader]:
        """For lists whose documents are each in one piece."""
        notes, reader = self._notes
        texts = in_case_of(self._case, lists.texts, lists.name)
        text, reader = reader.checked(Documents.of_lines(texts, lists.name), keep_empty=True)
        if self.model.adapters and lists.docs.null_count and len(lists) > 1:
            notice(
                f"{lists.name}: the utterances that name no document are taken as one. If they are "
                "not, give --doc-map or --doc-pattern."
            )
        tensors = Hypotheses.of(lists, text, np.append(0, np.bincount(_documents(lists)).cumsum()))
        return Rescorer(self.model, tensors, self.settings, notes), reader

    def _errors(self, lists: NbestLists) -> ErrorRate:
        return list_errors(lists, self.unit, self.model.device)

    @cached_property
    def _case(self) -> Case | None:
        """None where case does not matter."""
        return (
            None if self.reader.tokenizer.name == "words" else letter_case(self.reader.known.array)
        )

    @cached_property
    def _notes(self) -> tuple[Notes | None, Reader]:
        text, reader = self.reader.notes(self.adapt_to, self._case)
        return None if text is None else Notes.of(self.model, text), reader


def _documents(lists: NbestLists) -> NDArray[np.int64]:
    """A number [utterances] for each one's document, in the order in which they first come."""
    return codes(lists.docs.fill_null("\0"))


def _by_document(lists: NbestLists) -> NDArray[np.int64]:
    return np.argsort(_documents(lists), kind="stable")
