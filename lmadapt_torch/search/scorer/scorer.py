"""The scorer, for shallow fusion: a language model as a batched state over labels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.notes.terms import UNKNOWN_LOG_PROB
from lmadapt_torch.search.scorer.context_graph import ContextGraph
from lmadapt_torch.search.scorer.evidence import SearchEvidence
from lmadapt_torch.search.scorer.features import (
    TYPICAL_SPELLING,
    FinishedWords,
    note_features,
    static_features,
)
from lmadapt_torch.search.scorer.units import NO_SYMBOL, Units
from lmadapt_torch.tensors import from_host, take, where_true
from lmadapt_torch.text import END, START, UNKNOWN, oov_to_unk

Rows = TypeVar("Rows", bound=tuple[Tensor, ...])

_LOG_ZERO = -100 * math.log(10)  # as in KenLM


class ScorerState(NamedTuple):
    """Each field has a row for each hypothesis. No public call changes a state."""

    documents: Tensor  # whose evidence each row has
    context: Tensor  # [rows, order - 1 + depth] int32: n-gram ids, then words; nearest first
    nodes: Tensor  # of the unfinished word, in the vocabulary's prefix tree
    note_nodes: Tensor  # and in that of the document's notes
    letters: Tensor  # int32: its state in the spelling model; `START` between words
    spelling: Tensor  # its log probability there
    lookahead: Tensor  # the score that it has been given in advance
    graph_nodes: Tensor  # in the context graph of the hotwords


def select_rows(rows: Rows, indices: Tensor) -> Rows:
    """Indexes each tensor of a named tuple."""
    return type(rows)(*(column.index_select(0, indices) for column in rows))


def concat_rows(parts: Sequence[Rows]) -> Rows:
    return type(parts[0])(*map(torch.cat, zip(*parts, strict=True)))


class Scorer(ABC):
    """A language model for shallow fusion, made by `Model.scorer`.

    A label's score is what it adds to its hypothesis, in natural logs.

    The blank, and any other label that spells nothing, scores 0 and changes no state.
    """

    def __init__(
        self,
        model: AdaptiveModel,
        units: Units,
        weights: Mapping[str, float],
        evidence: SearchEvidence | None = None,
        document_states: Mapping[str | None, int] | None = None,
    ) -> None:
        unigrams, *longer = model.background.log_probs
        self._background = replace(
            model.background, log_probs=(unigrams.clamp(min=_LOG_ZERO), *longer)
        )
        self._unk_shift = UNKNOWN_LOG_PROB - self._background.log_probs[0][UNKNOWN]
        self._unigrams = self._background.log_probs[0].clone()
        self._unigrams[UNKNOWN : UNKNOWN + 1] = UNKNOWN_LOG_PROB
        self._depth = model.depth
        self._units = units
        self._evidence = evidence
        self._document_states = document_states or {None: 0}
        self._graph = None if evidence is None else ContextGraph.of_notes(evidence.notes, weights)
        self.weights = dict(weights)
        self.device = model.device

    @property
    def n_labels(self) -> int:
        return self._units.symbols.shape[1]

    @cached_property
    def spells_something(self) -> Tensor:
        """1.0 [labels] for each that can change a state."""
        return (self._units.symbols[0] != NO_SYMBOL).float()

    def start(self, rows: int | Sequence[str | None] = 1) -> ScorerState:
        """Begins some sentences.

        Args:
            rows: A number of rows, or an id of the `doc_notes` for each. A row of None, or of an id
                without notes, knows only `adapt_to`.

        Returns:
            A state with a row for each.
        """
        if isinstance(rows, str):
            raise LmadaptError("give a list of ids here, even for one.")
        names = [None] * rows if isinstance(rows, int) else rows
        states = [self._document_states.get(name, self._document_states[None]) for name in names]
        return self.initial(from_host(np.array(states, np.int64), self.device))

    def score(self, state: ScorerState, labels: Tensor | None = None) -> Tensor:
        """Scores the labels that could come next.

        Args:
            state: A state from `start`, `advance` or `reorder`.
            labels: Ids [rows, candidates]. By default, every label.

        Returns:
            Scores [rows, candidates].
        """
        size = len(state.documents)
        if labels is None:
            labels = torch.arange(self.n_labels, device=self.device).expand(size, -1)
        self._check(labels, size, 2)
        rows = torch.arange(size, device=self.device).repeat_interleave(labels.shape[1])
        return self.exact_step(select_rows(state, rows), labels.flatten()).view(labels.shape)

    def advance(self, state: ScorerState, labels: Tensor) -> ScorerState:
        """Appends a label to each row.

        Args:
            state: A state from `start`, `advance` or `reorder`.
            labels: Ids [rows].

        Returns:
            The new state.
        """
        self._check(labels, len(state.documents), 1)
        state = ScorerState(*map(torch.clone, state))
        self.step(state, labels)
        return state

    def reorder(self, state: ScorerState, rows: Tensor) -> ScorerState:
        """Selects rows, as a beam search does.

        Args:
            state: A state from `start`, `advance` or `reorder`.
            rows: Indices, which may repeat.

        Returns:
            The new state.
        """
        return select_rows(state, rows)

    def finish(self, state: ScorerState) -> Tensor:
        """Scores ending the sentence here.

        Args:
            state: A state from `start`, `advance` or `reorder`.

        Returns:
            Scores [rows] of any unfinished word, and of `</s>`.
        """
        return self._corrected(*self.last_step(ScorerState(*map(torch.clone, state))))

    # What follows is for searches that put off the exact scores, to compute many at once.

    def initial(self, documents: Tensor) -> ScorerState:
        n_ngrams = self._background.order - 1
        context = documents.new_full(
            (len(documents), n_ngrams + self._depth), -1, dtype=torch.int32
        )
        context[:, 0] = START
        context[:, n_ngrams] = START
        letters = torch.full_like(context[:, 0], START)
        zeros = torch.zeros_like(documents).float()
        roots = torch.ones_like(documents)
        return ScorerState(
            documents=documents,
            context=context,
            nodes=roots,
            note_nodes=documents + 1,
            letters=letters,
            spelling=zeros,
            lookahead=zeros.clone(),
            graph_nodes=roots.clone() if self._graph is None else self._graph.start(documents),
        )

    def history(self, state: ScorerState) -> Tensor:
        """The last words of each row, nearest first; [depth, rows]."""
        return state.context.T[-self._depth :]

    def advances(self, state: ScorerState) -> Tensor:
        """The score [rows] that each has been given for words and hotwords that it has begun."""
        if self._graph is None:
            return state.lookahead
        return state.lookahead + take(self._graph.advances, state.graph_nodes)

    def step(self, state: ScorerState, labels: Tensor) -> tuple[Tensor, list[FinishedWords]]:
        """Advance in place. Returns estimated scores [rows], and the words that were finished."""
        scores, finished = self._step_words(state, labels)
        if self._graph is not None:
            nodes, bonuses = self._graph.step(state.graph_nodes, self._units.plain.of(labels))
            state.graph_nodes.copy_(nodes)
            scores += bonuses
        return scores, finished

    def exact_step(self, state: ScorerState, labels: Tensor) -> Tensor:
        return self._corrected(*self.step(state, labels))

    def last_step(self, state: ScorerState) -> tuple[Tensor, list[FinishedWords]]:
        """`step`, for the end of the sentence."""
        scores, finished = self._end_sentence(state)
        if self._graph is not None:
            scores += self._graph.finish(state.graph_nodes)
        return scores, finished

    def hotword_features(self, texts: pa.Array, documents: Tensor) -> dict[str, Tensor]:
        """Returns each hotword feature's sum [texts], under the evidence of documents [texts]."""
        return {} if self._graph is None else self._graph.feature_sums(texts, documents)

    @abstractmethod
    def _step_words(self, state: ScorerState, labels: Tensor) -> tuple[Tensor, list[FinishedWords]]:
        """`step`, without the hotwords."""

    def _end_sentence(self, state: ScorerState) -> tuple[Tensor, list[FinishedWords]]:
        rows = torch.arange(len(state.documents), device=self.device)
        scores = torch.zeros_like(state.spelling)
        return scores, [self._emit(state, rows, torch.full_like(state.letters, END), scores)]

    @property
    def is_estimated(self) -> bool:
        """Whether `corrections` can be other than 0."""
        return self._evidence is not None and self._evidence.is_estimated

    def corrections(self, words: FinishedWords) -> Tensor:
        """[words]: the score under the adapted model, less the estimate that `step` gave."""
        return self._total(self.features(words)) - self._estimate(words)

    def features(self, words: FinishedWords) -> dict[str, Tensor]:
        """Computes each feature [words] under the adapted model."""
        evidence = self._evidence
        adapted = words.static
        predictable = self._in_vocabulary(words)
        if evidence is not None:
            ngrams, history = words.context.T.split([self._background.order - 1, self._depth])
            if len(rows := where_true(take(evidence.has_prose, words.documents))):
                parts = (take(part, rows) for part in (words.documents, history, ngrams, words.ids))
                log_probs, as_itself = evidence.adapted(*parts)
                adapted = adapted.scatter(0, rows, log_probs)
                predictable = predictable.scatter(0, rows, as_itself)
        return self._features(words, adapted, predictable, True)

    def _estimate(self, words: FinishedWords) -> Tensor:
        """Scores the words with a unigram cache in place of the adapters."""
        predictable = self._in_vocabulary(words)
        if self._evidence is None:
            return self._total(self._features(words, words.static, predictable))
        predictable |= words.note_log_probs > -torch.inf
        adapted = words.static.logaddexp(words.note_log_probs)
        return self._total(self._features(words, adapted, predictable))

    def _features(
        self, words: FinishedWords, adapted: Tensor, predictable: Tensor, exact: bool = False
    ) -> dict[str, Tensor]:
        ids = oov_to_unk(words.ids, len(self._unigrams))
        unknown = (~predictable).float()
        features = {}
        if self._evidence is not None:
            unknown *= (UNKNOWN_LOG_PROB - words.term_log_probs).sigmoid()  # a list knows it
            gain = (adapted - words.static) * predictable
            features = note_features(words, gain, (ids == UNKNOWN) & predictable)
        if "unk" in self.weights:  # what the model itself gives <unk>, in place of our constant
            features["unk"] = -self._unk_shift * ~predictable
            if exact and self._evidence is not None:
                has_prose = take(self._evidence.has_prose, words.documents)
                features["unk"] = ((adapted - words.static) * ~predictable).where(
                    has_prose, features["unk"]
                )
        return static_features(words, take(self._unigrams, ids), unknown) | features

    def _total(self, features: Mapping[str, Tensor]) -> Tensor:
        total = torch.zeros_like(features["static"])
        for name, values in features.items():
            if weight := self.weights.get(name):
                total.add_(values, alpha=weight)
        return total

    def _in_vocabulary(self, words: FinishedWords) -> Tensor:
        return (words.ids != UNKNOWN) & (words.ids < len(self._unigrams))

    def _emit(
        self, state: ScorerState, rows: Tensor, ids: Tensor, scores: Tensor, *of_lexicon: Tensor
    ) -> FinishedWords:
        """Append a token to these rows' histories, and add its estimate to their scores.

        `of_lexicon` are the last four fields of `FinishedWords`, where there is a lexicon.
        """
        context = state.context.index_select(0, rows)
        known = oov_to_unk(ids, len(self._unigrams))
        before, history = context.T.split([self._background.order - 1, self._depth])
        static, ngrams = self._background.advance(before, known)
        static = static.clamp_(min=2 * _LOG_ZERO).add_(self._unk_shift * (known == UNKNOWN))
        state.context.index_copy_(0, rows, torch.cat([ngrams[:-1], ids[None], history[:-1]]).T)
        if not of_lexicon:
            never = torch.full_like(static, -torch.inf)
            of_lexicon = (
                torch.full_like(static, TYPICAL_SPELLING),
                never,
                never,
                torch.zeros_like(static),
            )
        words = FinishedWords(rows, take(state.documents, rows), context, ids, static, *of_lexicon)
        scores.scatter_add_(0, rows, self._estimate(words))
        return words

    def _corrected(self, scores: Tensor, finished: list[FinishedWords]) -> Tensor:
        if finished and self.is_estimated:
            words = concat_rows(finished)
            scores.scatter_add_(0, words.rows, self.corrections(words))
        return scores

    def _check(self, labels: Tensor, n_rows: int, n_axes: int) -> None:
        if not isinstance(labels, Tensor) or labels.dim() != n_axes or len(labels) != n_rows:
            shape = "[rows]" if n_axes == 1 else "[rows, candidates]"
            raise LmadaptError(
                f"labels must be a tensor of ids {shape}; the state has {n_rows} rows."
            )
