"""From a user's N-best lists, through tensors, to ranked lists."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.errors import LmadaptError, notice, suppress_notices
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.limits import Unit
from lmadapt_torch.nbest import (
    Hypotheses,
    LatticeNetworks,
    Lattices,
    NbestLists,
    NbestSource,
    Paths,
    document_numbers,
    list_errors,
    read_nbest,
)
from lmadapt_torch.nbest.formats.slf import write_lattices
from lmadapt_torch.notes.archive.found import Retrieved
from lmadapt_torch.notes.preparing import NoteEncoder, Notes
from lmadapt_torch.rescore import RescoringSettings, tune_weights
from lmadapt_torch.rescore.features import Rescorer
from lmadapt_torch.rescore.first_pass import FirstPassLists
from lmadapt_torch.rescore.lattices import LatticeRescorer, candidates, token_confidences
from lmadapt_torch.rescore.term_lists import TermLists
from lmadapt_torch.rescore.weights import RescoringWeights
from lmadapt_torch.search.scorer.features import at_strength
from lmadapt_torch.tasks.inputs import Request
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.tasks.reports import pages
from lmadapt_torch.tasks.reports.gains import Gains, perplexities, shaded_words
from lmadapt_torch.tasks.reports.utterances import UtterancePage
from lmadapt_torch.tasks.results import AdaptedChoice
from lmadapt_torch.tensors import expand_ranges, from_host, take, to_host
from lmadapt_torch.text import END, Corpus, Documents, Vocabulary
from lmadapt_torch.text.scripts import Case, letter_case, match_case
from lmadapt_torch.transcript.scoring.error_rates import ErrorRate

_FEW_LISTS = 100
_LATTICE_ROUNDS = 1


@dataclass(frozen=True, repr=False, eq=False)
class Rescored(AdaptedChoice):
    weights: RescoringWeights
    lattices: Lattices | None = None  # rescored, if the lists came from lattices
    _FIRST = "first_pass"
    _FINAL = "rescored"

    def save_lattices(self, folder: FilePath) -> None:
        """The rescored lattices in HTK's format, a file for each utterance."""
        if self.lattices is None:
            raise LmadaptError(f"{self.lists.name} holds no lattices that were rescored.")
        write_lattices(self.lattices, self.lists.ids, Path(folder))

    def as_table(self, format: str) -> pa.Table:
        table = self.lists.as_table()
        if self.lattices is None or format != "jsonl":
            return table
        networks = LatticeNetworks.of(self.lattices).as_column(self.lattices)
        return table.append_column("network", networks)


@dataclass(frozen=True)
class RescoringRun:
    """The result, and what a report needs, with the utterances grouped by document."""

    result: Rescored  # in the order in which the lists were given
    grouped: Rescored
    first_pass: NbestLists
    rescorer: Rescorer
    best: Tensor  # [utterances] the chosen hypotheses
    vocabulary: Vocabulary  # with the lists' new words


def write_rescoring_report(path: Path, run: RescoringRun, unit: Unit) -> None:
    """An adapted model's gain on each chosen word is shown too."""
    hypotheses = run.rescorer.lists
    device = run.best.device
    page = UtterancePage(
        run.grouped, run.first_pass.best, to_host(hypotheses.documents), unit, device
    )
    shown = page.shown()
    utterances = page.utterances(shown)
    more = {}
    gains = None
    if run.rescorer.model.adapters:
        gains = Gains.of_choices(run.rescorer, run.result.weights, run.best)
        lengths = take(hypotheses.text.offsets.diff(), run.best)
        chosen = from_host(shown, device)
        starts = take(lengths.cumsum(0) - lengths, chosen)
        lengths = take(lengths, chosen)
        words = shaded_words(gains, run.vocabulary, expand_ranges(starts, lengths)[0])
        spans = pairwise(np.append(0, to_host(lengths).cumsum()))
        utterances["gains"] = [words[start:end] for start, end in spans]
        more = perplexities(gains, pages.MAX_DOCUMENTS)
    documents = page.documents(shown, utterances) | more
    page.write(
        path, f"Rescoring {run.first_pass.name}", ("first pass", "rescored"), documents, gains
    )


@dataclass(frozen=True)
class _Job:
    """Some lists, with each document's utterances together."""

    lists: NbestLists
    order: NDArray[np.int64]  # [utterances] where each stood as it was given
    list_size: int
    rescorer: Rescorer
    lattices: LatticeRescorer | None
    encoder: TextEncoder  # it has met the lists' new words
    is_recased: bool
    retrieved: Retrieved | None


@dataclass(frozen=True)
class Rescoring:
    model: AdaptiveModel  # without adapters, for the protocol `static`
    encoder: TextEncoder
    settings: RescoringSettings
    unit: Unit
    notes: Notes
    notes_strength: float

    def tune(self, lists: NbestLists) -> RescoringWeights:
        """Fits the weights.

        For lattices, the lists grow by the paths that each round's weights like best.
        """
        if not lists.has_references:
            raise LmadaptError(
                f"{lists.name} has no references to tune on. Give --tune-references."
            )
        if len(lists) < _FEW_LISTS:
            notice(f"{lists.name} has only {len(lists)} lists, so tuning has little to go on.")
        job = self._prepared(lists)
        weights = tune_weights(job.rescorer, self._errors(job.lists).counts.sum(0))
        for _ in range(_LATTICE_ROUNDS if job.lattices is not None else 0):
            job = self._searched(job, weights)[0]
            weights = tune_weights(job.rescorer, self._errors(job.lists).counts.sum(0))
        return weights

    def run(self, lists: NbestLists, weights: RescoringWeights | None) -> RescoringRun:
        job = self._prepared(lists)
        lattices = None
        if weights is None:
            notice("these are default weights. For fewer errors, --tune on lists with references.")
            weights = job.rescorer.default_weights()
        scaled = at_strength(weights.adapted, self.notes_strength)
        used = weights.model_copy(update={"adapted": scaled})
        back = np.argsort(job.order)
        if job.lattices is not None:
            job, lattices = self._searched(job, used)
            lattices = lattices.select(from_host(back))
        static, totals = job.rescorer.totals(used)
        grouped = Rescored.of(
            job.lists,
            job.rescorer.lists,
            {"static": static, "rescored": totals},
            self.unit,
            weights=weights,
            protocol="first-pass" if self.model.adapters else "static",
            retrieved=job.retrieved,
        )
        result = grouped.reordered(back)
        best = job.rescorer.lists.best(totals)
        result = replace(result, lists=result.lists.head(job.list_size), lattices=lattices)
        return RescoringRun(result, grouped, job.lists, job.rescorer, best, job.encoder.vocabulary)

    def _prepared(self, lists: NbestLists) -> _Job:
        found, retrieved = self.notes.found_for(lists)
        note_encoder = NoteEncoder(self.encoder, self.model.background)
        notes = note_encoder.prepare(self.notes, lists.ids, lists.docs, found=found).note_set
        encoder = note_encoder.encoder
        texts = match_case(self._case, lists.texts, lists.name)
        text, encoder = encoder.checked(Documents.of_lines(texts, lists.name), keep_empty=True)
        is_recased = not texts.equals(lists.texts)
        device = text.device
        documents = first_seen_codes(lists.docs.fill_null("\0"))
        if self.model.adapters:
            best = text.select(from_host(lists.offsets[:-1], device))
            documents = document_numbers(lists.docs, best, lists.name)
        order, hypotheses = (
            np.argsort(each, kind="stable") for each in (documents, documents[lists.utterances])
        )
        lists = lists.select(order)
        text = text.select(from_host(hypotheses, device))
        tensors = Hypotheses.of(lists, text, np.append(0, np.bincount(documents).cumsum()))
        notes = notes.select(from_host(order, device))
        terms = TermLists.of(notes, encoder.vocabulary)
        first_pass = FirstPassLists(self.model, tensors, self.settings, notes, terms)
        lattices = None
        size = int(np.diff(lists.offsets).max())
        if lists.lattices is not None and encoder.tokenizer.name == "chars":
            notice("a model of characters rescores only each lattice's best paths.")
        elif lists.lattices is not None:
            spelled, encoder = self._encoded(lists.lattices.spellings, encoder, is_recased)
            spelled = spelled.filter(spelled.words != END)
            if self.settings.confidence:
                confidences = token_confidences(lists.lattices, spelled, tensors)
                first_pass = replace(first_pass, confidences=confidences)
            lattices = LatticeRescorer(first_pass, lists.lattices, spelled)
        rescorer = Rescorer(first_pass, tensors, lists.texts)
        lists = replace(lists, lattices=None)
        return _Job(
            lists=lists,
            order=order,
            list_size=size,
            rescorer=rescorer,
            lattices=lattices,
            encoder=encoder,
            is_recased=is_recased,
            retrieved=retrieved,
        )

    def _searched(self, job: _Job, weights: RescoringWeights) -> tuple[_Job, Lattices]:
        """The job with the best paths under these weights in its lists; and the lattices."""
        assert job.lattices is not None
        found = []
        adapts = bool(self.model.adapters)
        if job.lists.has_references or not adapts:
            found.append(job.lattices.static(weights.static))
        if adapts:
            factors = job.rescorer.factors(weights)
            found.append(job.lattices.adapted(weights.adapted, factors, weights.posterior_scale))
        lists = job.lists.with_paths(
            Paths.concat([candidates(each, job.list_size) for each in found])
        )
        text, encoder = self._encoded(lists.texts, job.encoder, job.is_recased)
        tensors = Hypotheses.of(lists, text, to_host(job.rescorer.lists.documents))
        rescorer = Rescorer(job.rescorer.first_pass, tensors, lists.texts)
        return replace(job, lists=lists, rescorer=rescorer, encoder=encoder), found[-1]

    def _encoded(
        self, texts: pa.Array, encoder: TextEncoder, recase: bool
    ) -> tuple[Corpus, TextEncoder]:
        """More of what the recogniser wrote, read as its lists were."""
        with suppress_notices():
            texts = match_case(self._case, texts, "") if recase else texts
            return encoder.encode(Documents.of_lines(texts, ""), keep_empty=True)

    def _errors(self, lists: NbestLists) -> ErrorRate:
        return list_errors(lists, self.unit, self.model.device)

    @cached_property
    def _case(self) -> Case | None:
        """The letter case to bring text to; None where case does not matter."""
        return (
            None
            if self.encoder.tokenizer.name == "words"
            else letter_case(self.encoder.known.array)
        )


def run_rescoring(model: TrainedModel, nbest: NbestSource, request: Request) -> Rescored:
    """Rescores with the weights that are given, or those that are tuned, or else the defaults."""
    request.check_one_source_of_weights()
    encoder = model.encoder(request.reading)
    weights = request.weights and RescoringWeights.load(request.weights, request.encoding)
    if _adapts(model.core, request.protocol, request.has_notes, weights):
        core = model.adaptive
    else:
        core = AdaptiveModel(model.core.background)
        encoder = replace(encoder, tags=None)
    read = partial(read_nbest, encoding=request.encoding, compose_accents=model.composes_accents)
    lists = read(nbest)
    job = Rescoring(
        model=core,
        encoder=encoder,
        settings=model.config.rescoring,
        unit=request.unit,
        notes=request.notes(model, core.device),
        notes_strength=request.notes_strength,
    )
    run = job.run(lists, weights if request.tune is None else job.tune(read(request.tune)))
    if request.report is not None:
        write_rescoring_report(Path(request.report), run, request.unit)
    return run.result


def _adapts(
    model: AdaptiveModel, name: str | None, has_notes: bool, weights: RescoringWeights | None
) -> bool:
    """Whether the protocol is `first-pass`, and not `static`."""
    if name is None:
        adapts = bool(weights.adapted if weights else model.adapters)
        name = "first-pass" if adapts or has_notes else "static"
        if name == "static" and weights is None:
            notice("this model has no adapters. To adapt it even so, give --protocol first-pass.")
    if name == "static" and not has_notes:
        return False
    if name != "first-pass":
        raise LmadaptError(
            "rescoring has the protocol 'first-pass', and 'static' if it has no notes or archive."
        )
    if model.adapters and "given" not in model.mixers:
        raise LmadaptError("to rescore, train this model with 'given' among its mixer.protocols.")
    return True
