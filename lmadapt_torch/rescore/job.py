"""From a user's N-best lists, through tensors, to ranked lists."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel, NoteSet, assign_notes
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.nbest import (
    ErrorRate,
    Hypotheses,
    NbestLists,
    NbestSource,
    Unit,
    list_errors,
    read_nbest,
)
from lmadapt_torch.rescore.features import Rescorer
from lmadapt_torch.rescore.result import Rescored
from lmadapt_torch.rescore.settings import RescoringSettings
from lmadapt_torch.rescore.tuning import tune_weights
from lmadapt_torch.rescore.weights import RescoringWeights
from lmadapt_torch.text import (
    Corpus,
    DocNotesSource,
    Documents,
    Source,
    TextEncoder,
    Vocabulary,
    read_doc_notes,
)
from lmadapt_torch.text.letter_case import Case, letter_case, match_case

_FEW_LISTS = 100


@dataclass(frozen=True)
class RescoringRun:
    """The result, and what a report needs, with the utterances grouped by document."""

    result: Rescored  # in the order in which the lists were given
    grouped: Rescored
    first_pass: NbestLists
    rescorer: Rescorer
    best: Tensor  # [utterances] the chosen hypotheses
    vocabulary: Vocabulary  # with the lists' new words


@dataclass(frozen=True)
class Rescoring:
    model: AdaptiveModel  # without adapters, for the protocol `static`
    encoder: TextEncoder
    settings: RescoringSettings
    unit: Unit
    adapt_to: Source | None
    doc_notes: DocNotesSource | None = None
    notes_strength: float = 1

    def rescore(
        self, nbest: NbestSource, weights: RescoringWeights | None, dev: NbestSource | None
    ) -> RescoringRun:
        """With these weights, or those tuned on `dev`, or else the defaults."""
        options = self.encoder.options
        read = partial(read_nbest, encoding=options.encoding, compose_accents=options.compose)
        lists = read(nbest)
        return self.run(lists, weights if dev is None else self.tune(read(dev)))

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

    def run(self, lists: NbestLists, weights: RescoringWeights | None) -> RescoringRun:
        order = _by_document(lists)
        lists = lists.select(order)
        rescorer, encoder = self._rescorer(lists)
        if weights is None:
            notice("these are default weights. For fewer errors, --tune on lists with references.")
            weights = rescorer.default_weights()
        scaled = {
            name: weight * (self.notes_strength if name in ("gain", "recalled") else 1)
            for name, weight in weights.adapted.items()
        }
        static, totals = rescorer.totals(weights.model_copy(update={"adapted": scaled}))
        grouped = Rescored.of(
            lists,
            rescorer.lists,
            {"static": static, "rescored": totals},
            self.unit,
            weights=weights,
            protocol="first-pass" if self.model.adapters else "static",
        )
        result, best = grouped.reordered(np.argsort(order)), rescorer.lists.best(totals)
        return RescoringRun(result, grouped, lists, rescorer, best, encoder.vocabulary)

    def _rescorer(self, lists: NbestLists) -> tuple[Rescorer, TextEncoder]:
        """For lists whose documents are each in one piece."""
        notes, encoder = self._notes_of(lists)
        texts = match_case(self._case, lists.texts, lists.name)
        text, encoder = encoder.checked(Documents.of_lines(texts, lists.name), keep_empty=True)
        if self.model.adapters and lists.docs.null_count and len(lists) > 1:
            notice(
                f"{lists.name}: the utterances that name no document are taken as one. If they are "
                "not, give --doc-map or --doc-pattern."
            )
        tensors = Hypotheses.of(lists, text, np.append(0, np.bincount(_documents(lists)).cumsum()))
        return Rescorer(self.model, tensors, self.settings, notes), encoder

    def _errors(self, lists: NbestLists) -> ErrorRate:
        return list_errors(lists, self.unit, self.model.device)

    @cached_property
    def _case(self) -> Case | None:
        """None where case does not matter."""
        return (
            None
            if self.encoder.tokenizer.name == "words"
            else letter_case(self.encoder.known.array)
        )

    @cached_property
    def _notes(self) -> tuple[Corpus | None, Documents | None, TextEncoder]:
        """Those for all documents, and those by id. They are read once, for dev and test."""
        shared, encoder = self.encoder.notes(self.adapt_to)
        return (
            shared,
            None if self.doc_notes is None else read_doc_notes(self.doc_notes, encoder),
            encoder,
        )

    def _notes_of(self, lists: NbestLists) -> tuple[NoteSet, TextEncoder]:
        shared, by_id, encoder = self._notes

        def encode(documents: Documents) -> Corpus:
            nonlocal encoder
            text, encoder = encoder.encode(encoder.spelled(documents), keep_empty=True)
            encoder.describe_notes(text, documents.name)
            return text

        return assign_notes(
            shared, by_id, encode, lists.ids, lists.docs, self.model.device
        ), encoder


def _documents(lists: NbestLists) -> NDArray[np.int64]:
    """A number [utterances] for each one's document, in the order in which they first come."""
    return first_seen_codes(lists.docs.fill_null("\0"))


def _by_document(lists: NbestLists) -> NDArray[np.int64]:
    return np.argsort(_documents(lists), kind="stable")


def rescoring_adapts(
    model: AdaptiveModel, name: str | None, has_notes: bool, weights: RescoringWeights | None
) -> bool:
    """True for `first-pass`, and False for `static`."""
    if name is None:
        adapts = bool(weights.adapted if weights else model.adapters)
        name = "first-pass" if adapts or has_notes else "static"
        if name == "static" and weights is None:
            notice("this model has no adapters. To adapt it even so, give --protocol first-pass.")
    if name == "static" and not has_notes:
        return False
    if name != "first-pass":
        raise LmadaptError(
            "rescoring has the protocol 'first-pass', and 'static' if there is no --adapt-to."
        )
    if model.adapters and "given" not in model.mixers:
        raise LmadaptError("to rescore, train this model with 'given' among its mixer.protocols.")
    return True
