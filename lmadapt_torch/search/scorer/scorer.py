"""The scorer, for shallow fusion: a language model as a batched state over labels."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor, nn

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
from lmadapt_torch.search.scorer.state import (
    CONTEXT,
    DOCUMENT,
    GRAPH_NODE,
    LETTERS,
    LOOKAHEAD,
    NODE,
    NOTE_NODE,
    Step,
    floats,
)
from lmadapt_torch.search.scorer.units import NO_SYMBOL, Units
from lmadapt_torch.tensors import Selection, concat_rows, from_host, take, where_true
from lmadapt_torch.tensors.kernels import with_kernel
from lmadapt_torch.text import END, START, UNKNOWN, oov_to_unk

LOG_ZERO = -100 * math.log(10)  # as in KenLM


class Scorer(nn.Module):
    """A language model for shallow fusion, made by `Model.scorer`.

    A label's score is what it adds to its hypothesis, in natural logs. The blank, and any other
    label that spells nothing, scores 0 and changes no state.

    A state is an int32 tensor with a row for each hypothesis, and no call changes one.
    """

    def __init__(
        self,
        model: AdaptiveModel,
        units: Units,
        weights: Mapping[str, float],
        evidence: SearchEvidence | None = None,
        document_states: Mapping[str | None, int] | None = None,
    ) -> None:
        super().__init__()
        unigrams, *longer = model.background.log_probs
        self.background = replace(
            model.background, log_probs=(unigrams.clamp(min=LOG_ZERO), *longer)
        )
        self.unk_shift = UNKNOWN_LOG_PROB - float(self.background.log_probs[0][UNKNOWN])
        self.unigrams = self.background.log_probs[0].clone()
        self.unigrams[UNKNOWN : UNKNOWN + 1] = UNKNOWN_LOG_PROB
        self.units = units
        self.graph = None if evidence is None else ContextGraph.of_notes(evidence.notes, weights)
        self.weights = dict(weights)
        self.device = model.device
        self.n_labels = units.symbols.shape[1]
        self.spells_something = (units.symbols[0] != NO_SYMBOL).float()  # [labels] 1 or 0
        self.has_notes = evidence is not None
        # Kernels read hash tables, and only those on the device.
        self.suits_kernels = self.background.index.can_list and not self.background.is_split
        self._context_sizes = [self.background.order - 1, model.depth]
        self._evidence = evidence
        self._document_states = document_states or {None: 0}
        self._starts = self._first_states(1 if evidence is None else evidence.n_states)

    def start(self, rows: int | Sequence[str | None] = 1) -> Tensor:
        """Begins some sentences.

        Args:
            rows: A number of rows, or an id of the `doc_notes` for each. A row of None, or of an id
                without notes, knows only `adapt_to`.

        Returns:
            A state with a row for each.
        """
        if isinstance(rows, str):
            raise LmadaptError("give a list of ids here, even for one.")
        return self.initial(self.documents([None] * rows if isinstance(rows, int) else rows))

    def forward(
        self, state: Tensor, labels: Tensor, candidates: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Takes one step of a search: `advance`, and then `score`.

        Its shapes are fixed and it never waits for the device, so it can be captured in a CUDA
        graph, or compiled. For that, notes that are prose count as a unigram cache, in place of the
        adapters. Without such notes its scores are those of `score`.

        Args:
            state: A state from any call.
            labels: Ids [rows]. Give the blank for a row that is to stay as it is.
            candidates: The ids [rows, candidates] to score. By default, every label.

        Returns:
            The new state, and the scores [rows, candidates] of what could follow it.
        """
        state = self.advance(state, labels)
        return state, self.estimated_scores(state, self._candidates(state, candidates))

    def score(self, state: Tensor, labels: Tensor | None = None) -> Tensor:
        """Scores the labels that could come next.

        Args:
            state: A state from any call.
            labels: Ids [rows, candidates]. By default, every label.

        Returns:
            Scores [rows, candidates].
        """
        labels = self._candidates(state, labels)
        if not self.is_estimated:
            return self.estimated_scores(state, labels)
        return self._candidate_scores(state, labels, self.exact_step)

    def advance(self, state: Tensor, labels: Tensor) -> Tensor:
        """Appends a label to each row.

        Args:
            state: A state from any call.
            labels: Ids [rows].

        Returns:
            The new state.
        """
        self._check(labels, state, 1)
        state = state.clone(memory_format=torch.contiguous_format)
        self.step(state, labels)
        return state

    def reorder(self, state: Tensor, rows: Tensor) -> Tensor:
        """Selects rows, as a beam search does.

        Args:
            state: A state from any call.
            rows: Indices, which may repeat.

        Returns:
            The new state.
        """
        return state.index_select(0, rows)

    def finish(self, state: Tensor) -> Tensor:
        """Scores ending the sentence here.

        Args:
            state: A state from any call.

        Returns:
            Scores [rows] of any unfinished word, and of `</s>`.
        """
        finished: list[FinishedWords] | None = [] if self.is_estimated else None
        return self._corrected(self.last_step(state.clone(), finished), finished)

    # What follows is for lmadapt's own searches. A step changes its contiguous states in place.

    def documents(self, names: Sequence[str | None]) -> Tensor:
        """Whose evidence [rows] each of these ids of the `doc_notes` has."""
        states = [self._document_states.get(name, self._document_states[None]) for name in names]
        return from_host(np.array(states, np.int64), self.device)

    def initial(self, documents: Tensor) -> Tensor:
        return self._starts.index_select(0, documents)

    def advances(self, states: Tensor) -> Tensor:
        """The score [rows] that each has been given for words and hotwords that it has begun."""
        lookahead = floats(states, LOOKAHEAD)
        if self.graph is None:
            return lookahead
        return lookahead + take(self.graph.advances, states[:, GRAPH_NODE])

    @with_kernel
    def step(self, states: Tensor, labels: Tensor) -> Tensor:
        """Appends labels [rows], with no wait for the device. Returns estimated scores [rows]."""
        return self.recorded_step(states, labels, None)

    @with_kernel
    def estimated_scores(self, states: Tensor, labels: Tensor) -> Tensor:
        """What `step` would give each of labels [rows, candidates]. It changes no state."""
        return self._candidate_scores(states, labels, partial(self.recorded_step, finished=None))

    def recorded_step(
        self, states: Tensor, labels: Tensor, finished: list[FinishedWords] | None
    ) -> Tensor:
        """`step`, which adds the words that end to any list, for their exact scores."""
        lookahead = floats(states, LOOKAHEAD)
        step = Step(states, -lookahead, finished)
        self._read(step, labels)
        scores = step.scores.add_(lookahead)
        if self.graph is not None:
            nodes = states.select(1, GRAPH_NODE)
            reached, bonuses = self.graph.step(nodes, self.units.plain.of(labels))
            nodes.copy_(reached)
            scores += bonuses
        return scores

    def exact_step(self, states: Tensor, labels: Tensor) -> Tensor:
        """`step`, with the adapters' scores."""
        if not self.is_estimated:
            return self.step(states, labels)
        finished: list[FinishedWords] = []
        return self._corrected(self.recorded_step(states, labels, finished), finished)

    def last_step(self, states: Tensor, finished: list[FinishedWords] | None) -> Tensor:
        """`recorded_step`, for the end of the sentence."""
        step = Step(states, -floats(states, LOOKAHEAD), finished)
        self._end_sentence(step)
        if self.graph is None:
            return step.scores
        return step.scores + self.graph.finish(states[:, GRAPH_NODE])

    def hotword_features(self, texts: pa.Array, documents: Tensor) -> dict[str, Tensor]:
        """Returns each hotword feature's sum [texts], under the evidence of documents [texts]."""
        return {} if self.graph is None else self.graph.feature_sums(texts, documents)

    def _read(self, step: Step, labels: Tensor) -> None:
        """Reads the symbols of labels [rows], and scores the tokens that they end."""
        raise NotImplementedError

    def _end_sentence(self, step: Step) -> None:
        ends = torch.full_like(step.scores, END, dtype=torch.int32)
        self._emit_token(
            step, step.select(ends == END), ends, torch.full_like(step.scores, -torch.inf)
        )

    def _first_states(self, n_documents: int) -> Tensor:
        """The state [documents, columns] in which each one's sentences begin."""
        documents = torch.arange(n_documents, device=self.device)
        width = CONTEXT + sum(self._context_sizes)
        states = documents.new_zeros((n_documents, width), dtype=torch.int32)
        states[:, CONTEXT:] = -1
        for column in (LETTERS, CONTEXT, CONTEXT + self._context_sizes[0]):
            states[:, column] = START
        states[:, NODE] = 1
        states[:, NOTE_NODE] = documents + 1
        states[:, DOCUMENT] = documents
        if self.graph is not None:
            states[:, GRAPH_NODE] = self.graph.start(documents)
        return states

    @property
    def is_estimated(self) -> bool:
        """Whether `corrections` can be other than 0."""
        return self._evidence is not None and self._evidence.is_estimated

    @property
    def waits(self) -> bool:
        """Whether exact scores wait for the device: for adapters, or for tables on the host."""
        return self.is_estimated or not self.suits_kernels

    def corrections(self, words: FinishedWords) -> Tensor:
        """[words]: the score under the adapted model, less the estimate that `step` gave."""
        return self._total(self.features(words)) - self._estimate(words)

    def features(self, words: FinishedWords) -> dict[str, Tensor]:
        """Computes each feature [words] under the adapted model."""
        evidence = self._evidence
        adapted = words.static
        predictable = self._in_vocabulary(words)
        if evidence is not None:
            ngrams, history = words.context.T.split(self._context_sizes)
            if len(rows := where_true(take(evidence.has_prose, words.documents))):
                columns = words.documents.long(), history, ngrams, words.ids
                parts = (take(column, rows) for column in columns)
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
        ids = oov_to_unk(words.ids, len(self.unigrams))
        unknown = (~predictable).float()
        features = {}
        if self._evidence is not None:
            unknown *= (UNKNOWN_LOG_PROB - words.term_log_probs).sigmoid()  # a list knows it
            gain = (adapted - words.static) * predictable
            features = note_features(words, gain, (ids == UNKNOWN) & predictable)
        if "unk" in self.weights:  # what the model itself gives <unk>, in place of our constant
            features["unk"] = -self.unk_shift * ~predictable
            if exact and self._evidence is not None:
                has_prose = take(self._evidence.has_prose, words.documents)
                features["unk"] = ((adapted - words.static) * ~predictable).where(
                    has_prose, features["unk"]
                )
        return static_features(words, take(self.unigrams, ids), unknown) | features

    def _total(self, features: Mapping[str, Tensor]) -> Tensor:
        total = torch.zeros_like(features["static"])
        for name, values in features.items():
            if weight := self.weights.get(name):
                total.add_(values, alpha=weight)
        return total

    def _in_vocabulary(self, words: FinishedWords) -> Tensor:
        return (words.ids != UNKNOWN) & (words.ids < len(self.unigrams))

    def _emit(
        self, step: Step, rows: Selection, states: Tensor, ids: Tensor, *of_lexicon: Tensor
    ) -> Tensor:
        """Scores a token [selected] after each of the selected states, and returns their contexts.

        `of_lexicon` are the last four fields of `FinishedWords`.
        """
        context = states[:, CONTEXT:]
        known = oov_to_unk(ids, len(self.unigrams))
        before, history = context.T.split(self._context_sizes)
        advance = self.background.advance_all if rows.is_padded else self.background.advance
        static, ngrams = advance(before, known)
        static = static.clamp_(min=2 * LOG_ZERO).add_(known == UNKNOWN, alpha=self.unk_shift)
        documents = states.select(1, DOCUMENT)
        words = FinishedWords(rows.rows, documents, context, ids, static, *of_lexicon)
        rows.add(step.scores, self._estimate(words))
        if step.finished is not None:
            step.finished.append(words)
        return torch.cat([ngrams[:-1], ids[None], history[:-1]]).T

    def _emit_token(self, step: Step, rows: Selection, ids: Tensor, cached: Tensor) -> None:
        """Appends tokens [selected] that are not spelled. `cached` are their `note_log_probs`."""
        spelling = torch.full_like(cached, TYPICAL_SPELLING)
        listed = torch.full_like(cached, -torch.inf)
        of_lexicon = spelling, cached, listed, torch.zeros_like(cached)
        context = self._emit(step, rows, rows.of(step.states), ids, *of_lexicon)
        rows.put(step.states[:, CONTEXT:], context)

    def _corrected(self, scores: Tensor, finished: list[FinishedWords] | None) -> Tensor:
        if finished:
            words = concat_rows(finished)
            scores.scatter_add_(0, words.rows, self.corrections(words))
        return scores

    def _candidate_scores(
        self, states: Tensor, labels: Tensor, step: Callable[[Tensor, Tensor], Tensor]
    ) -> Tensor:
        """Takes the step from a copy of its row's state, for each label that spells something."""
        flat = labels.flatten()
        cells = Selection(take(self.spells_something, flat) > 0)
        rows = cells.of(torch.arange(len(flat), device=self.device)) // max(1, labels.shape[1])
        scores = torch.zeros_like(flat, dtype=torch.float32)
        if not cells.is_empty:
            cells.add(scores, step(states.index_select(0, rows), cells.of(flat)))
        return scores.view(labels.shape)

    def _candidates(self, state: Tensor, labels: Tensor | None) -> Tensor:
        if labels is None:
            return torch.arange(self.n_labels, device=self.device).expand(len(state), -1)
        self._check(labels, state, 2)
        return labels

    def _check(self, labels: Tensor, state: Tensor, n_axes: int) -> None:
        if not isinstance(labels, Tensor) or labels.dim() != n_axes or len(labels) != len(state):
            shape = "[rows]" if n_axes == 1 else "[rows, candidates]"
            raise LmadaptError(
                f"labels must be a tensor of ids {shape}; the state has {len(state)} rows."
            )
        if labels.device != state.device:
            raise LmadaptError(
                f"the labels are on {labels.device}, and the scorer on {state.device}. To move a "
                "scorer, make it from model.to(device)."
            )
