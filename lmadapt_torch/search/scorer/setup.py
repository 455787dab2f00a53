"""A model and a recogniser's labels, made ready to build scorers from."""

from collections.abc import Callable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from lmadapt_torch.adapt import AdaptiveModel, NoteSet
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import LmadaptError, suppress_notices
from lmadapt_torch.files.strings import STRING, string_array
from lmadapt_torch.notes.orthography import Orthography
from lmadapt_torch.notes.preparing import NoteEncoder, Notes
from lmadapt_torch.notes.spelling import orthography_of
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.search.scorer.evidence import SearchEvidence
from lmadapt_torch.search.scorer.features import at_strength, has_only_hotwords
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.token_scorer import HotwordScorer, TokenScorer
from lmadapt_torch.search.scorer.units import Units, match_units
from lmadapt_torch.search.scorer.word_scorer import LETTER_COST, SearchLexicon, WordScorer
from lmadapt_torch.search.weights import (
    DecodingWeights,
    WeightSource,
    default_weights,
    read_weights,
)
from lmadapt_torch.text import Corpus, Documents
from lmadapt_torch.text.scripts import match_case

_CELLS_A_TOKEN = 64
# Up to here, shared notes are copied for each document, which makes their look-ahead exact.
MOST_COPIED_TOKENS = 1 << 19


@dataclass(frozen=True)
class SearchModel:
    """What a search needs of a `Model`."""

    static: AdaptiveModel
    has_adapters: bool
    adaptive: Callable[[], AdaptiveModel]  # for a model without adapters, it is built on demand
    unigram: Callable[[], AdaptiveModel]  # likewise; see `unigram_model`
    encoder: TextEncoder
    lexicons: dict[bool, SearchLexicon]  # by `Units.folds_case`; the model keeps these
    units: MutableMapping[Labels, Units]  # and these, for as long as the labels are in use
    notes_strength: float = 1  # see `at_strength`
    window: int | None = None  # `rescoring.window`


class ScorerSetup:
    """Builds scorers. Its encoder grows by the new words of all the evidence that it reads."""

    def __init__(
        self, model: SearchModel, labels: Labels, letter_cost: float = LETTER_COST
    ) -> None:
        self._letter_cost = letter_cost
        self.labels = labels
        self.device = model.static.device
        self.has_adapters = model.has_adapters
        self._model = model
        self._unigrams = model.static.background.log_probs[0]
        if labels not in model.units:
            model.units[labels] = match_units(
                labels, model.encoder.known, model.encoder.tokenizer, self._unigrams
            )
        self.units = model.units[labels]
        self.note_encoder = NoteEncoder(
            model.encoder, model.static.background, self._orthography(), self.units.retokenize
        )

    def encode_output(self, documents: Documents) -> Corpus:
        """The recogniser's own output, in the model's letter case and units."""
        with suppress_notices():
            lines = match_case(self.units.case, documents.lines, documents.name)
        return self.note_encoder.encode(replace(documents, lines=lines), is_output=True)

    @property
    def _encoder(self) -> TextEncoder:
        return self.note_encoder.encoder

    def _orthography(self) -> Orthography:
        """The model's, less what the labels cannot write."""
        of_model = orthography_of(self._model.encoder.known, self._model.encoder.tokenizer)
        of_words = self.units.kind == "words"
        case = of_model.case if of_words else self.units.case
        return replace(of_model, case=case, of_words=of_words, labels=self.labels.letters)

    def evidence(self, notes: NoteSet) -> SearchEvidence:
        """`notes` has a column for each state."""
        model = self._model.adaptive()
        if "given" not in model.mixers:
            raise LmadaptError(
                "to decode, train this model with 'given' among its mixer.protocols."
            )
        words = (
            self.units.spelled(self._encoder.vocabulary.array)
            if self.units.kind == "words"
            else None
        )
        return SearchEvidence(model, notes, words)

    @property
    def workspace(self) -> Workspace:
        return self._model.static.background.workspace

    @property
    def window(self) -> tuple[int, bool] | None:
        """The utterances in a first pass's evidence, and whether an utterance may see itself."""
        size = self._model.window
        return None if size is None else (size, not self._model.adaptive().has_cache)

    def state_cost(self) -> int:
        """The working memory for each state of evidence, in the units of one of its tokens."""
        return self._model.adaptive().state_size // _CELLS_A_TOKEN

    def scorer(
        self,
        weights: Mapping[str, float],
        evidence: SearchEvidence | None = None,
        document_states: Mapping[str | None, int] | None = None,
    ) -> Scorer:
        model = self._model.static if evidence is None else evidence.model
        weights = at_strength(weights, self._model.notes_strength)
        if has_only_hotwords(weights) and any(weights.values()):
            return HotwordScorer(model, self.units, weights, evidence, document_states)
        if self.units.kind != "words":
            units = self.units if evidence is None else self.units.over(self._encoder.vocabulary)
            return TokenScorer(model, units, weights, evidence, document_states)
        lexicons = self._model.lexicons
        key = self.units.folds_case
        if key not in lexicons:
            lexicons[key] = SearchLexicon.of(
                self.units.spelled(self._model.encoder.known.array), self._unigrams
            )
        return WordScorer(
            lexicons[key], self._letter_cost, model, self.units, weights, evidence, document_states
        )

    def scorer_for_notes(self, notes: Notes, weights: WeightSource | None) -> Scorer:
        """Returns a scorer with a state for each id of the notes, and one for all other rows."""
        chosen = self.weights(weights, has_notes=bool(notes), adapts=bool(notes))
        if not notes:
            return self.scorer(chosen.static)
        by_id = notes.by_id
        names = [None, *([] if by_id is None else by_id.field("id").unique().to_pylist())]
        states = {name: number for number, name in enumerate(names)}
        evidence = self.evidence_of_notes(notes, names, chosen.adapted)
        return self.scorer(chosen.adapted, evidence, states)

    def evidence_of_notes(
        self, given: Notes, names: Sequence[str | None], weights: Mapping[str, float]
    ) -> SearchEvidence:
        """Returns evidence with a state for each of the ids in `names`."""
        ids = string_array(names)
        docs = pa.nulls(len(names), STRING)
        with_words = bool(weights.get("hotwords"))
        notes = self.note_encoder.prepare(given, ids, docs, with_words=with_words)
        evidence = self.evidence(notes.note_set)
        copies = int(notes.note_set.sizes[0]) * (
            len(names) - 1
        )  # of several, 0 has only the shared notes
        return replace(evidence, shares_first_source=copies > MOST_COPIED_TOKENS)

    def weights(
        self,
        source: WeightSource | None,
        *,
        has_notes: bool,
        adapts: bool,
        has_archive: bool = False,
    ) -> DecodingWeights:
        if source is None:
            return default_weights(
                self.units, len(self._unigrams), has_notes=has_notes, has_archive=has_archive
            )
        weights = read_weights(source, self._encoder.options.encoding)
        if adapts and not weights.adapted:
            raise LmadaptError(
                "these weights were tuned without adaptation. Tune them again, with it."
            )
        return weights
