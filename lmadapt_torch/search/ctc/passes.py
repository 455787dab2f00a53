"""One pass of CTC decoding over a set of utterances, in batches of bounded size."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.adapt import NoteSet
from lmadapt_torch.files.strings import split_words
from lmadapt_torch.nbest import NbestLists
from lmadapt_torch.nbest.hypotheses import best_word_posteriors
from lmadapt_torch.progress import progress_bar
from lmadapt_torch.search.ctc.beam_search import BeamSearch, BestPaths
from lmadapt_torch.search.ctc.beam_steps import Stepper
from lmadapt_torch.search.ctc.frames import ScoreSet, to_log_probs
from lmadapt_torch.search.ctc.prefix_hashes import PrefixHashes
from lmadapt_torch.search.ctc.spelling_out import WordTimes, path_features, spell_out, word_times
from lmadapt_torch.search.ctc.steps import Pruning, Steps, to_steps
from lmadapt_torch.search.ctc.trellis import Alignment
from lmadapt_torch.search.scorer.evidence import SearchEvidence
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.setup import ScorerSetup
from lmadapt_torch.tensors import (
    batches,
    concat_rows,
    from_host,
    in_runs,
    lengths_to_offsets,
    run_offsets,
    run_starts,
    select_rows,
    sort_keys,
    take,
    to_host,
    unique_inverse,
    where_true,
)
from lmadapt_torch.transcript import TimedWord

_BATCH_STEPS = 400_000
_READ_CELLS = 1 << 20
_EVIDENCE_TOKENS = 1 << 22
# The working memory of a search step, of a recogniser's score and of a token of evidence.
_BYTES_PER_STEP = 3000
_BYTES_PER_CELL = 64
_BYTES_PER_TOKEN = 1500
_USUAL_BEAM = 32


CONFIDENCE_LIST = 8  # hypotheses, whatever the size of the lists that are kept
POSTERIOR_SCALE = 0.5
_ACOUSTIC_SCALE = 0.08


class Decodes(NamedTuple):
    """What a pass finds. Hypotheses are best first within an utterance."""

    utterances: NDArray[np.int64]  # [hypotheses]
    texts: pa.Array  # [hypotheses]
    acoustic: NDArray[np.float64]  # [hypotheses]
    language: NDArray[np.float64]  # [hypotheses]
    features: dict[str, NDArray[np.float32]]  # each [hypotheses], if they were asked for
    word_utterances: NDArray[np.int64]  # [words of the best hypotheses]
    times: WordTimes
    greedy: pa.Array | None = None  # [utterances] the text without a model

    @staticmethod
    def concat(parts: Sequence["Decodes"]) -> "Decodes":
        def column(name: str) -> NDArray[Any]:
            return np.concatenate([getattr(part, name) for part in parts])

        return Decodes(
            utterances=column("utterances"),
            texts=pa.concat_arrays([part.texts for part in parts]),
            acoustic=column("acoustic"),
            language=column("language"),
            features={
                name: np.concatenate([p.features[name] for p in parts])
                for name in parts[0].features
            },
            word_utterances=column("word_utterances"),
            times=WordTimes(
                *map(np.concatenate, zip(*(part.times for part in parts), strict=True))
            ),
        )

    @property
    def best(self) -> pa.Array:
        """The best text of each utterance."""
        return self.texts.take(np.unique(self.utterances, return_index=True)[1])


class CtcDecoder:
    """A recogniser's labels, a model and a beam."""

    def __init__(self, setup: ScorerSetup, beam: int) -> None:
        labels = setup.labels
        device = setup.device
        assert labels.blank is not None
        self.setup = setup
        self._pruning = Pruning.of(beam)
        self._blank = labels.blank
        self._hashes = PrefixHashes.of(labels, setup.units.kind == "pieces", device)
        silent = [number for number, text in enumerate(labels.spellings) if not text]
        self._silent = from_host(sorted({labels.blank, *silent}), device)

    @property
    def max_steps(self) -> int:
        """The most steps in one batch, so that its trellis fits the memory."""
        limit = self.setup.workspace.batch_size(_BATCH_STEPS, _BYTES_PER_STEP)
        return limit * _USUAL_BEAM // max(_USUAL_BEAM, self._pruning.beam)

    def search(self, scorer: Scorer, documents: Tensor, count: int) -> BeamSearch:
        return BeamSearch(
            Stepper(scorer, self._hashes, self._blank, self._pruning), documents, count
        )

    def best_paths(
        self, scorer: Scorer, steps: Steps, documents: Tensor, count: int
    ) -> tuple[Tensor, list[BestPaths]]:
        """Searches whole utterances, longest first. Returns that order, which the paths go by."""
        order = sort_keys(-steps.lengths)[1]
        search = self.search(scorer, take(documents, order), count)
        search.feed(steps, order)
        return order, search.result()

    def steps(self, scorer: Scorer, parts: list[tuple[str, Tensor]]) -> Steps:
        """Prunes the frames of some utterances, each given as its name and its scores."""
        log_probs = to_log_probs(parts, self.setup.labels, self.setup.device)
        sizes = from_host(
            [len(scores) * bool(scores.numel()) for _, scores in parts], log_probs.device
        )
        pruning = Pruning.of(self._pruning.beam, has_notes=scorer.has_notes)
        return to_steps(log_probs, sizes, self._silent, self._blank, pruning)

    def greedy(self, steps: Steps) -> pa.Array:
        """The text [utterances] of the likeliest label in each frame."""
        paths = torch.repeat_interleave(steps.lengths)
        is_new = (
            run_starts(steps.best) | run_starts(paths) | (steps.frames != steps.frames.roll(1) + 1)
        )
        alignment = Alignment(paths, steps.best, steps.frames, steps.frames, is_new)
        return spell_out(alignment, len(steps.lengths), self.setup.labels)

    def decode(
        self,
        scores: ScoreSet,
        weights: Mapping[str, float],
        count: int,
        evidence: NoteSet | None = None,
        *,
        with_features: bool = False,
        among: NDArray[np.int64] | None = None,
    ) -> Decodes:
        """Decodes all the utterances, or only the sorted ones `among` them."""
        all_utterances = np.arange(len(scores.ids)) if among is None else among
        groups: Iterable[tuple[NDArray[np.int64], Tensor, SearchEvidence | None]]
        groups = (
            [(all_utterances, from_host(all_utterances * 0, self.setup.device), None)]
            if evidence is None
            else self._by_evidence(evidence, all_utterances)
        )
        parts = []
        greedy = []
        label = "decoding" if evidence is None else "decoding, adapted"
        with progress_bar(label, len(all_utterances)) as bar:
            for utterances, states, known in groups:
                scorer = self.setup.scorer(weights, known)
                done = 0
                for steps in self._batches(scorer, scores, utterances):
                    order, found = self.best_paths(scorer, steps, states[done:], count)
                    numbers = utterances[to_host(order) + done]
                    for paths in found:
                        part = self.decodes(paths, numbers)
                        if with_features:
                            documents = take(states, take(order, paths.utterances) + done)
                            features = path_features(scorer, paths.alignment, part.texts, documents)
                            part = part._replace(features=features)
                        parts.append(part)
                    greedy.append((utterances[done : done + len(order)], self.greedy(steps)))
                    done += len(order)
                    bar.update(len(order))
        owners, texts = zip(*greedy, strict=True)
        in_order = pa.concat_arrays(texts).take(np.concatenate(owners).argsort())
        return Decodes.concat(parts)._replace(greedy=in_order)

    def decodes(self, paths: BestPaths, numbers: NDArray[np.int64]) -> Decodes:
        """Spells out the paths. `numbers` maps the search's utterances to those of the set."""
        labels = self.setup.labels
        utterances = numbers[to_host(paths.utterances)]
        texts = spell_out(paths.alignment, len(utterances), labels)
        is_best = run_starts(paths.utterances)
        times = word_times(
            select_rows(paths.alignment, where_true(take(is_best, paths.alignment.paths))), labels
        )
        n_words = np.diff(split_words(texts.filter(to_host(is_best)))[1])
        scores = to_host(paths.acoustic), to_host(paths.language)
        return Decodes(
            utterances, texts, *scores, {}, utterances[to_host(is_best)].repeat(n_words), times
        )

    def _by_evidence(
        self, notes: NoteSet, among: NDArray[np.int64]
    ) -> Iterator[tuple[NDArray[np.int64], Tensor, SearchEvidence]]:
        """Batches of bounded evidence: some utterances, the state of each, and those states."""
        chosen = from_host(among, self.setup.device)
        states, order = sort_keys(take(notes.states(), chosen))
        states = unique_inverse(states)[1]
        order = take(chosen, order)
        offsets = run_offsets(states)
        firsts = take(order, offsets[:-1])
        costs = lengths_to_offsets(take(notes.sizes, firsts) + self.setup.state_cost() + 1)
        for first, last in batches(
            costs, self.setup.workspace.batch_size(_EVIDENCE_TOKENS, _BYTES_PER_TOKEN)
        ):
            members = slice(int(offsets[first]), int(offsets[last]))
            utterances, by_number = sort_keys(order[members])  # so that each file is opened once
            evidence = self.setup.evidence(notes.select(firsts[first:last]))
            yield to_host(utterances), take(states[members], by_number) - first, evidence

    def _batches(
        self, scorer: Scorer, scores: ScoreSet, utterances: NDArray[np.int64]
    ) -> Iterator[Steps]:
        workspace = self.setup.workspace
        dense = in_runs(
            scores.read(utterances.tolist()),
            lambda part: part[1].numel(),
            workspace.batch_size(_READ_CELLS, _BYTES_PER_CELL),
        )
        for parts in in_runs(
            map(partial(self.steps, scorer), dense), lambda steps: len(steps.frames), self.max_steps
        ):
            yield concat_rows(parts)


def lists_of(found: Decodes, name: str, ids: pa.Array, count: int) -> NbestLists:
    scores = {"score": found.acoustic + found.language, "am": found.acoustic, "lm": found.language}
    order = np.argsort(found.utterances, kind="stable")
    ranks = np.arange(len(order)) - np.searchsorted(
        found.utterances[order], found.utterances[order]
    )
    kept = order[ranks < count]
    ranks = ranks[ranks < count]
    scores = {key: values[kept] for key, values in scores.items()}
    return NbestLists.of(
        name, ids, found.utterances[kept], found.texts.take(kept), scores, ranks.astype(float)
    )


def timed_words(found: Decodes, ids: pa.Array, frame_rate: float) -> pa.Array:
    """For each utterance, a list of structs like `TimedWord`.

    The confidence is the word's posterior in the confusion network of the best hypotheses, times a
    power of its labels' probability, which tells of doubts that so short a list does not show.
    """
    lists = lists_of(found, "", ids, CONFIDENCE_LIST)
    order = np.argsort(found.word_utterances, kind="stable")
    firsts, lasts, log_probs = (column[order] for column in found.times)
    confidences = best_word_posteriors(lists, POSTERIOR_SCALE) * np.exp(_ACOUSTIC_SCALE * log_probs)
    columns = [
        split_words(lists.best)[0],
        (firsts / frame_rate).round(3),
        ((lasts + 1) / frame_rate).round(3),
        confidences.round(3),
    ]
    structs = pa.StructArray.from_arrays(columns, TimedWord._fields)
    return pa.LargeListArray.from_arrays(
        np.searchsorted(found.word_utterances[order], np.arange(len(ids) + 1)), structs
    )
