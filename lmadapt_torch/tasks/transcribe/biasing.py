"""Contextual biasing for one call: the scorers of its notes and its model, in each language."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import torch

from lmadapt_torch.adapt import NoteSet
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.correction import Correctors, Draft, Judge, default_weights
from lmadapt_torch.correction.language import spoken_language
from lmadapt_torch.correction.with_audio import merged, without_reversals
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.notes.preparing import PreparedNotes
from lmadapt_torch.notes.term_index import TermIndex
from lmadapt_torch.notes.written_forms import Revision, written_matches
from lmadapt_torch.recognisers import Fusion, Recogniser
from lmadapt_torch.search import (
    GENERATION_WEIGHTS,
    DecodingWeights,
    Scorer,
    ScorerSetup,
    SearchModel,
)
from lmadapt_torch.search.word_frequencies import WordFrequencies, estimated_model
from lmadapt_torch.tasks.transcribe.job import Job
from lmadapt_torch.tasks.transcribe.stages import in_groups
from lmadapt_torch.tensors import from_host, take, to_host, unique_inverse
from lmadapt_torch.transcript import TimedText

# A factor on the odds of a correction: the search had the term and the audio, and passed it by.
_AFTER_THE_SEARCH = 0.35


class InLanguage(NamedTuple):
    """The notes and the model, in one language's spelling."""

    setup: ScorerSetup
    weights: DecodingWeights
    notes: PreparedNotes  # with a column for each recording
    without_notes: Mapping[str, float]  # the weights for what an archive leaves without notes


class Passes(NamedTuple):
    """A segment's text from the recogniser alone, and from the search with notes."""

    own: TimedText
    fused: TimedText
    terms: TermIndex
    language: str | None


class _Latest(NamedTuple):
    """The scorer of the batch before, which the next can often use too."""

    source: InLanguage | NoteSet
    key: object  # its states and its weights
    scorer: Scorer


def job_protocol(job: Job, recogniser: Recogniser) -> str:
    can_adapt = job.weights.adapted if job.weights else job.model and job.model.has_adapters
    uses_model = recogniser.needs.static_model
    protocol = job.request.search_protocol(bool(can_adapt) and uses_model)
    if protocol not in recogniser.protocols:
        raise LmadaptError(f"'{recogniser.name}' has no protocol '{protocol}'. Try first-pass.")
    if job.model and protocol == "static" and not (uses_model or job.weights):
        notice(
            f"a static model does not help '{recogniser.name}', so without notes it is not used."
        )
    return protocol


class Biasing:
    def __init__(
        self, job: Job, protocol: str, recogniser: Recogniser, frequencies: WordFrequencies
    ) -> None:
        self.protocol = protocol
        self._job = job
        self._recogniser = recogniser
        self._frequencies = frequencies
        self._correctors = Correctors(job.notes.known_text, frequencies, None)
        self._by_language: dict[str | None, InLanguage | None] = {}
        self._latest: _Latest | None = None

    @property
    def weights(self) -> DecodingWeights:
        """The weights in use. The defaults depend on the model, and so on the language."""
        if weights := self._job.weights or self._recogniser.needs.weights:
            return weights
        prepared = self.prepared(next(iter(self._by_language), None))
        return prepared.weights if prepared else DecodingWeights(static={})

    def prepared(self, language: str | None) -> InLanguage | None:
        """The notes and the model in a language; None if the recogniser is to search alone."""
        if language not in self._by_language:
            self._by_language[language] = self._prepare(
                self._recogniser.translates_into or language
            )
        return self._by_language[language]

    def fusion(self, language: str | None, recordings: Sequence[str]) -> Fusion | None:
        """The scorer for a batch of clips from these recordings; under `given`, with the notes."""
        if (prepared := self.prepared(language)) is None:
            return None
        if self.protocol == "given" and self._job.notes.given:
            return self.adapted_fusion(language, prepared.notes.note_set, self._numbers(recordings))
        if self._latest is None or self._latest.source is not prepared:
            self._latest = _Latest(prepared, None, prepared.setup.scorer(prepared.weights.static))
        default_context_ids = from_host([0] * len(recordings), prepared.setup.device)
        return Fusion(prepared.setup, self._latest.scorer, default_context_ids)

    def terms(self, language: str | None, recording: str) -> TermIndex | None:
        prepared = self.prepared(language)
        return prepared and prepared.notes.terms_of(self._job.audio.rows[recording])

    def revised(self, passes: Sequence[Passes], *, merges: bool) -> list[Revision]:
        """Returns each segment's final text.

        The last step is what `correct` does, for terms that the search has missed.
        """
        languages = [
            self._recogniser.translates_into
            or each.language
            or spoken_language(each.fused.text, self._correctors.usual_language)
            for each in passes
        ]
        caution = self._job.request.caution

        def with_one_corrector(rows: list[int]) -> list[Revision]:
            terms = passes[rows[0]].terms
            corrector = self._correctors.of(terms, languages[rows[0]])
            safety = corrector.safety
            revisions = [
                _as_written(
                    Revision(own).revised(list(merged(own, fused, safety, caution)))
                    if merges
                    else without_reversals(own, fused, safety, caution),
                    terms,
                )
                for own, fused, _, _ in map(passes.__getitem__, rows)
            ]
            drafts = [Draft(each.text.text, each.text.confidences) for each in revisions]
            found = corrector.replacements(drafts, self._judge, caution)
            return [
                _as_written(revision.revised(own), terms) if own else revision
                for revision, own in zip(revisions, found, strict=True)
            ]

        keys = [(each.terms, language) for each, language in zip(passes, languages, strict=True)]
        return in_groups(keys, with_one_corrector)

    def adapted_fusion(
        self, language: str | None, notes: NoteSet, columns: list[int], has_notes: bool = True
    ) -> Fusion:
        """The scorer for a batch of clips that have these columns of the notes."""
        prepared = self.prepared(language)
        assert prepared is not None
        setup = prepared.setup
        chosen = from_host(columns, setup.device)
        states, context_ids = unique_inverse(take(notes.states(), chosen))
        key = to_host(states).tolist(), has_notes
        latest = self._latest
        if latest is None or latest.source is not notes or latest.key != key:
            examples = torch.empty_like(states).scatter_(0, context_ids, chosen)
            weights = prepared.weights.adapted if has_notes else prepared.without_notes
            scorer = setup.scorer(weights, setup.evidence(notes.select(examples)))
            latest = self._latest = _Latest(notes, key, scorer)
        return Fusion(setup, latest.scorer, context_ids)

    @cached_property
    def _judge(self) -> Judge:
        return default_weights().judge(self._recogniser.device, _AFTER_THE_SEARCH)

    def _numbers(self, recordings: Sequence[str]) -> list[int]:
        return [self._job.audio.rows[name] for name in recordings]

    def _prepare(self, language: str | None) -> InLanguage | None:
        job = self._job
        recogniser = self._recogniser
        adapts = self.protocol != "static"
        if not (recogniser.needs.static_model or adapts or (job.weights and job.weights.static)):
            return None
        weights = job.weights or recogniser.needs.weights
        model = job.model or self._background(language or "en")
        if model is None:
            if not job.notes:
                return None
            of_words = recogniser.has_spaces(language or "en")
            model = self._for_this_call(
                estimated_model(job.notes.known_text, of_words, recogniser.device)
            )
            weights = weights or GENERATION_WEIGHTS  # the estimate is no model of the language
        model = replace(model, notes_strength=job.request.notes_strength)
        setup = recogniser.scorer_setup(model, weights)
        return InLanguage(
            setup,
            setup.weights(
                weights,
                has_notes=bool(job.notes.given),
                adapts=adapts,
                has_archive=bool(job.notes.archive),
            ),
            setup.note_encoder.prepare(job.notes, job.audio.ids, job.audio.docs, with_words=True),
            setup.weights(weights, has_notes=False, adapts=adapts).adapted,
        )

    def _background(self, language: str) -> SearchModel | None:
        model = self._frequencies.search_model(language, self._recogniser.has_spaces(language))
        return model and self._for_this_call(model)

    def _for_this_call(self, model: SearchModel) -> SearchModel:
        options = ReadOptions(**self._job.request.reading)
        return replace(model, encoder=replace(model.encoder, options=options))


def _as_written(revision: Revision, terms: TermIndex) -> Revision:
    return revision.revised(list(written_matches(revision.text.text, terms)))
