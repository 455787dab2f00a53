"""From a user's scores, labels and notes to a transcript, under a protocol."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.adapt import NoteSet
from lmadapt_torch.adapt.evidence.note_set import check_note_ids
from lmadapt_torch.archive import FOR_NGRAMS, Archive, Retrieved
from lmadapt_torch.errors import LmadaptError, notice, suppress_notices
from lmadapt_torch.files.strings import STRING, collapse_spaces, string_array
from lmadapt_torch.nbest import (
    TranscriptSource,
    Unit,
    error_rate,
    read_references,
)
from lmadapt_torch.nbest.error_rates import oracle_errors
from lmadapt_torch.nbest.reading import documents_of
from lmadapt_torch.search.ctc.as_written import with_written_terms
from lmadapt_torch.search.ctc.first_pass import with_first_pass
from lmadapt_torch.search.ctc.frames import ScoreSet, ScoreSource, fitted_labels
from lmadapt_torch.search.ctc.passes import CtcDecoder, Decodes
from lmadapt_torch.search.ctc.result import (
    CONFIDENCE_LIST,
    POSTERIOR_SCALE,
    Decoded,
    lists_of,
    timed_words,
)
from lmadapt_torch.search.ctc.tuning import tune_search
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.search.notes import PreparedNotes
from lmadapt_torch.search.scorer.setup import ScorerSetup, SearchModel
from lmadapt_torch.search.weights import DecodingWeights
from lmadapt_torch.tensors import to_host
from lmadapt_torch.text import Documents

_FEW_UTTERANCES = 100


@dataclass(frozen=True)
class Speech:
    """Some utterances, with their documents, references and notes."""

    scores: ScoreSet
    ids: pa.Array
    docs: pa.Array  # null where none is given
    references: pa.Array | None

    @staticmethod
    def of(
        source: ScoreSource | ScoreSet,
        references: TranscriptSource | None,
        doc_map: TranscriptSource | None,
        doc_pattern: str | None,
        encoding: str | None,
    ) -> "Speech":
        scores = source if isinstance(source, ScoreSet) else ScoreSet.of(source)
        ids = string_array(scores.ids)
        docs = documents_of(ids, scores.name, doc_map, doc_pattern, encoding)
        texts = (
            None
            if references is None
            else read_references(references, ids, encoding).of(ids, scores.name)
        )
        return Speech(scores, ids, pa.nulls(len(ids), STRING) if docs is None else docs, texts)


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
    shared_notes: Documents | None
    notes_by_id: Documents | None
    unit: Unit
    as_written: bool = False
    archive: Archive | None = None
    without_notes: Mapping[str, float] | None = None  # weights for what the archive leaves so

    def tune(self, speech: Speech, start: DecodingWeights) -> DecodingWeights:
        """The static weights are tuned on their own: for the first pass, and as a fair baseline."""
        if (references := speech.references) is None:
            raise LmadaptError(
                f"{speech.scores.name} has no references to tune on. Give --references."
            )
        if len(references) < _FEW_UTTERANCES:
            notice(
                f"{speech.scores.name} has only {len(references)} utterances, so tuning has "
                "little to go on."
            )
        decode = partial(self.decoder.decode, speech.scores)
        device = self.decoder.setup.device
        self._check_ids(speech)
        static = tune_search(
            partial(decode, with_features=True), start.static, references, self.unit, device
        )
        if self.protocol == "static":
            return DecodingWeights(static=static)
        first = self._first_pass(speech, static) if self._needs_first_pass else None
        notes = self._evidence(speech, start, first).note_set
        search = partial(decode, evidence=notes, with_features=True)
        adapted = tune_search(search, start.adapted, references, self.unit, device)
        return DecodingWeights(static=static, adapted=adapted)

    def run(
        self, speech: Speech, weights: DecodingWeights, count: int, frame_rate: float
    ) -> Decoded:
        decode = partial(self.decoder.decode, speech.scores)
        self._check_ids(speech)
        traced = max(count, CONFIDENCE_LIST)
        first = None
        if self.protocol == "static":
            first = decode(weights.static, traced)
        elif self._needs_first_pass or speech.references is not None:
            first = self._first_pass(speech, weights.static)
        evidence = self._evidence(speech, weights, first)
        if first is not None and self.protocol == "static":
            found = first
        else:
            found = self._adapted_pass(speech, weights, traced, evidence, first)
        lists = replace(lists_of(found, speech.scores.name, speech.ids, count), docs=speech.docs)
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
        return self.protocol in ("first-pass", "causal") or self.archive is not None

    def _check_ids(self, speech: Speech) -> None:
        if self.notes_by_id is not None:
            check_note_ids(self.notes_by_id, speech.ids, speech.docs)

    def _first_pass(self, speech: Speech, weights: Mapping[str, float]) -> Decodes:
        has_filter = self.archive is not None and self.archive.settings.confidence
        return self.decoder.decode(speech.scores, weights, CONFIDENCE_LIST if has_filter else 1)

    def _adapted_pass(
        self,
        speech: Speech,
        weights: DecodingWeights,
        count: int,
        evidence: _Evidence,
        first: Decodes | None,
    ) -> Decodes:
        decode = partial(
            self.decoder.decode, speech.scores, count=count, evidence=evidence.note_set
        )
        if self.without_notes is None or first is None:
            return decode(weights.adapted)
        has_notes = to_host(evidence.prepared.note_set.sizes > 0)
        groups = [(weights.adapted, has_notes), (self.without_notes, ~has_notes)]
        parts = [decode(own, among=np.flatnonzero(mask)) for own, mask in groups if mask.any()]
        return Decodes.concat(parts)._replace(greedy=first.greedy)

    def _evidence(
        self, speech: Speech, weights: DecodingWeights, first: Decodes | None
    ) -> _Evidence:
        found = []
        retrieved = None
        if self.archive is not None and first is not None:
            lists = lists_of(first, speech.scores.name, speech.ids, CONFIDENCE_LIST)
            queries = self.archive.confident_texts(lists, POSTERIOR_SCALE)
            found = [self.archive.notes_for(queries, speech.docs, FOR_NGRAMS)]
            retrieved = found[0].by_id(pc.coalesce(speech.docs, speech.ids).to_pylist())
        prepared = self.decoder.setup.note_encoder.prepare(
            self.shared_notes,
            self.notes_by_id,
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
                name=speech.scores.name,
                protocol=self.protocol,
            )
        return _Evidence(prepared, note_set, retrieved)
