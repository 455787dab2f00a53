"""From a user's scores, labels and notes to a transcript, under a protocol."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.adapt import NoteSet
from lmadapt_torch.errors import LmadaptError, notice, suppress_notices
from lmadapt_torch.files.strings import collapse_spaces, string_array
from lmadapt_torch.limits import Unit
from lmadapt_torch.nbest.choice import oracle_errors
from lmadapt_torch.nbest.lists import check_list_size
from lmadapt_torch.notes.archive.found import FoundNotes, Retrieved
from lmadapt_torch.notes.preparing import Notes, PreparedNotes
from lmadapt_torch.search import (
    GENERATION_WEIGHTS,
    LabelSource,
    LogitsProcessor,
    Scorer,
    generation_setup,
    read_labels,
)
from lmadapt_torch.search.ctc.frames import ScoreSet, ScoreSource, fitted_labels
from lmadapt_torch.search.ctc.passes import (
    CONFIDENCE_LIST,
    POSTERIOR_SCALE,
    CtcDecoder,
    Decodes,
    lists_of,
    timed_words,
)
from lmadapt_torch.search.ctc.tuning import tune_search
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.search.scorer.setup import ScorerSetup, SearchModel
from lmadapt_torch.search.weights import DecodingWeights, read_weights
from lmadapt_torch.tasks.decode.first_pass import with_first_pass
from lmadapt_torch.tasks.decode.result import Decoded, with_written_terms, write_decoding_report
from lmadapt_torch.tasks.inputs import Request, Utterances
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.tensors import to_host
from lmadapt_torch.tensors.kernels import start_kernels
from lmadapt_torch.transcript.scoring.error_rates import error_rate

_FEW_UTTERANCES = 100  # to tune on


@dataclass(frozen=True, kw_only=True)
class DecodeRequest(Request):
    labels: LabelSource | None = None
    blank: str | int | None = None
    beam: int = 32
    count: int = 10
    frame_rate: float = 50
    as_written: bool = False

    def check(self) -> None:
        super().check()
        self.check_one_source_of_weights()
        check_list_size(self.count)
        if not 0 < self.frame_rate < math.inf:
            raise LmadaptError("the frame rate must be above 0.")

    def labels_for(self, model: TrainedModel) -> Labels:
        """Reads the labels that were given, or else those that came with the model."""
        if (labels := model.labels if self.labels is None else self.labels) is None:
            raise LmadaptError("this model came without a recogniser's labels. Give --labels.")
        return read_labels(labels, self.blank, self.encoding)


def label_scorer(model: TrainedModel, request: DecodeRequest) -> Scorer:
    start_kernels()  # The caller may capture a graph.
    setup = ScorerSetup(request.search_model(model), request.labels_for(model))
    return setup.scorer_for_notes(request.notes(model, setup.device), request.weights)


def token_processor(model: TrainedModel, tokenizer: Any, request: Request) -> LogitsProcessor:
    if not request.has_notes and request.weights is None:
        notice("without notes or weights, the processor changes nothing.")
    tokenizer = getattr(tokenizer, "tokenizer", tokenizer)  # of a processor
    weights = read_weights(request.weights or GENERATION_WEIGHTS, request.encoding)
    setup = generation_setup(request.search_model(model), tokenizer, weights)
    scorer = setup.scorer_for_notes(request.notes(model, setup.device), weights)
    return LogitsProcessor(scorer, scorer.documents([None]), tokenizer.eos_token_id)


def run_decoding(model: TrainedModel, source: ScoreSource, request: DecodeRequest) -> Decoded:
    device = model.core.device
    labels = request.labels_for(model)
    scores = ScoreSet.of(source)
    given = None if request.weights is None else read_weights(request.weights, request.encoding)
    is_by_feature = given is None or isinstance(request.weights, Mapping)
    protocol = request.search_protocol(
        bool(model.core.adapters if is_by_feature else given and given.adapted)
    )
    utterances = request.utterances(string_array(scores.ids), scores.name)
    dev = None
    if request.tune is not None:
        dev_scores = ScoreSet.of(request.tune)
        ids = string_array(dev_scores.ids)
        dev = dev_scores, request.utterances(ids, dev_scores.name, to_tune_on=True)
    frames = scores.read(range(len(scores.ids)))
    decoder = ctc_decoder(request.search_model(model), labels, frames, request.beam)
    notes = request.notes(model, model.core.device)
    job = Decoding(decoder, protocol, notes, request.unit, request.as_written)
    if notes.archive is not None:
        notes.archive.open()
        if given is None and dev is None:
            usual = decoder.setup.weights(None, has_notes=False, adapts=True)
            job = replace(job, without_notes=usual.adapted)
    weights = decoder.setup.weights(
        given,
        has_notes=bool(notes.given),
        adapts=protocol != "static",
        has_archive=notes.archive is not None,
    )
    if dev is not None:
        weights = job.tune(*dev, weights)
    result = job.run(scores, utterances, weights, request.count, request.frame_rate)
    if request.report is not None:
        write_decoding_report(Path(request.report), result, request.unit, device)
    return result


def ctc_decoder(
    model: SearchModel, labels: Labels, frames: Iterable[tuple[str, Tensor]], beam: int
) -> CtcDecoder:
    """The first utterance that has frames shows where any blank that the labels lack is."""
    name, first = next(
        (part for part in frames if part[1].numel()), ("", torch.zeros(0, len(labels)))
    )
    if not len(first) and labels.blank is None:
        first = torch.zeros(0, len(labels) + 1)
    return CtcDecoder(ScorerSetup(model, fitted_labels(labels, first, name)), beam)


class _Evidence(NamedTuple):
    prepared: PreparedNotes  # the user's, and the archive's
    note_set: NoteSet  # those, and what the protocol shows of the first pass
    retrieved: Retrieved | None


@dataclass(frozen=True)
class Decoding:
    decoder: CtcDecoder
    protocol: str
    notes: Notes
    unit: Unit
    as_written: bool = False
    without_notes: Mapping[str, float] | None = None  # weights for what the archive leaves so

    def tune(self, scores: ScoreSet, speech: Utterances, start: DecodingWeights) -> DecodingWeights:
        """The static weights are tuned on their own: for the first pass, and as a fair baseline."""
        references = speech.references
        assert references is not None
        if len(references) < _FEW_UTTERANCES:
            notice(
                f"{speech.name} has only {len(references)} utterances, so tuning has "
                "little to go on."
            )
        decode = partial(self.decoder.decode, scores)
        device = self.decoder.setup.device
        self.notes.check_ids(speech.ids, speech.docs)
        static = tune_search(
            partial(decode, with_features=True), start.static, references, self.unit, device
        )
        if self.protocol == "static":
            return DecodingWeights(static=static)
        first = self._first_pass(scores, static) if self._needs_first_pass else None
        notes = self._evidence(speech, start, first).note_set
        search = partial(decode, evidence=notes, with_features=True)
        adapted = tune_search(search, start.adapted, references, self.unit, device)
        return DecodingWeights(static=static, adapted=adapted)

    def run(
        self,
        scores: ScoreSet,
        speech: Utterances,
        weights: DecodingWeights,
        count: int,
        frame_rate: float,
    ) -> Decoded:
        decode = partial(self.decoder.decode, scores)
        self.notes.check_ids(speech.ids, speech.docs)
        traced = max(count, CONFIDENCE_LIST)
        first = None
        if self.protocol == "static":
            first = decode(weights.static, traced)
        elif self._needs_first_pass or speech.references is not None:
            first = self._first_pass(scores, weights.static)
        evidence = self._evidence(speech, weights, first)
        if first is not None and self.protocol == "static":
            found = first
        else:
            found = self._adapted_pass(scores, weights, traced, evidence, first)
        lists = replace(lists_of(found, speech.name, speech.ids, count), docs=speech.docs)
        greedy = found.greedy
        rates = {}
        if first is not None and speech.references is not None:
            lists = replace(lists, refs=collapse_spaces(speech.references))
            device = self.decoder.setup.device
            outputs = {"greedy": greedy, "static": first.best, "decoded": lists.best}
            rates = {"greedy": error_rate(lists.refs, greedy, self.unit, device)}
            with suppress_notices():  # the first has given them
                rates = {
                    name: error_rate(lists.refs, texts, self.unit, device)
                    for name, texts in outputs.items()
                }
                rates["oracle"] = oracle_errors(lists, self.unit, device)
        changed = pc.not_equal(lists.best, greedy).true_count
        decoded = Decoded(
            lists=lists,
            changed=changed,
            error_rates=rates,
            weights=weights,
            protocol=self.protocol,
            greedy_texts=greedy,
            _timed=partial(timed_words, found, speech.ids, frame_rate),
            retrieved=evidence.retrieved,
        )
        return with_written_terms(decoded, evidence.prepared) if self.as_written else decoded

    @property
    def _needs_first_pass(self) -> bool:
        return self.protocol in ("first-pass", "causal") or self.notes.archive is not None

    def _first_pass(self, scores: ScoreSet, weights: Mapping[str, float]) -> Decodes:
        has_filter = self.notes.archive is not None and self.notes.archive.settings.confidence
        return self.decoder.decode(scores, weights, CONFIDENCE_LIST if has_filter else 1)

    def _adapted_pass(
        self,
        scores: ScoreSet,
        weights: DecodingWeights,
        count: int,
        evidence: _Evidence,
        first: Decodes | None,
    ) -> Decodes:
        decode = partial(self.decoder.decode, scores, count=count, evidence=evidence.note_set)
        if self.without_notes is None or first is None:
            return decode(weights.adapted)
        has_notes = to_host(evidence.prepared.note_set.sizes > 0)
        groups = [(weights.adapted, has_notes), (self.without_notes, ~has_notes)]
        parts = [decode(own, among=np.flatnonzero(mask)) for own, mask in groups if mask.any()]
        return Decodes.concat(parts)._replace(greedy=first.greedy)

    def _evidence(
        self, speech: Utterances, weights: DecodingWeights, first: Decodes | None
    ) -> _Evidence:
        found: list[FoundNotes] = []
        retrieved = None
        if self.notes.archive is not None and first is not None:
            lists = lists_of(first, speech.name, speech.ids, CONFIDENCE_LIST)
            found, retrieved = self.notes.found_for(
                replace(lists, docs=speech.docs), POSTERIOR_SCALE
            )
        prepared = self.decoder.setup.note_encoder.prepare(
            self.notes,
            speech.ids,
            speech.docs,
            found=found,
            with_words=self.as_written or bool(weights.adapted.get("hotwords")),
        )
        note_set = prepared.note_set
        if first is not None and self._needs_first_pass:
            note_set = with_first_pass(
                self.decoder.setup,
                notes=note_set,
                docs=speech.docs,
                texts=first.best,
                name=speech.name,
                protocol=self.protocol,
            )
        return _Evidence(prepared, note_set, retrieved)
