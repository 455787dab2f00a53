"""A decoder with pyctcdecode's interface, for the programs and pipelines that are built on that."""

import importlib.util
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import torch

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.kinds import KIND_FIELD, LIST
from lmadapt_torch.notes.preparing import Notes
from lmadapt_torch.search.ctc.frames import Array, as_matrix
from lmadapt_torch.search.ctc.passes import CtcDecoder
from lmadapt_torch.search.ctc.spelling_out import spell_out, word_times
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.setup import ScorerSetup
from lmadapt_torch.tasks.decode.job import DecodeRequest, ctc_decoder
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.tensors import in_runs, to_host
from lmadapt_torch.text import Documents

# `Wav2Vec2ProcessorWithLM` takes only an instance of pyctcdecode's class. Nothing of it is used.
if not TYPE_CHECKING and importlib.util.find_spec("pyctcdecode"):
    from pyctcdecode import BeamSearchDecoderCTC as _Base
else:
    _Base = object

# pyctcdecode's defaults. Each stands for the weight that the search has by itself.
_ALPHA = 0.5
_BETA = 1.5
_HOTWORD_WEIGHT = 10.0
# Its ways to prune. This search has its own, which follow the beam's width.
_UNUSED_OPTIONS = {"beam_prune_logp", "token_min_logp", "prune_history"}

WordFrames = tuple[str, tuple[int, int]]  # a word, its first frame, and the frame after its last


class OutputBeam(NamedTuple):
    text: str
    last_lm_state: None
    text_frames: list[WordFrames]
    logit_score: float  # the recogniser's log probability
    lm_score: float  # that, and the weighted language model


class BeamSearchDecoder(_Base):
    """A stand-in for pyctcdecode's decoder, made by `Model.beam_search_decoder`.

    A `pool` is never used: a batch is searched at once.
    """

    def __init__(self, model: TrainedModel, request: DecodeRequest) -> None:
        self._model = request.search_model(model)
        self._request = request
        self._labels = request.labels_for(model)
        self._notes = request.notes(model, model.core.device).shared
        self._alphabet = SimpleNamespace(labels=_alphabet(self._labels))
        self._alpha = _ALPHA
        self._beta = _BETA
        self._ready: tuple[object, ScorerSetup, Scorer] | None = None  # for the last hotwords

    def decode(self, logits: Array, beam_width: int | None = None, **options: Any) -> str:
        """The best text of scores [frames, labels]. The options are those of `decode_beams`."""
        return self.decode_batch(None, [logits], beam_width, **options)[0]

    def decode_batch(
        self,
        pool: object,
        logits_list: Iterable[Array],
        beam_width: int | None = None,
        **options: Any,
    ) -> list[str]:
        return [beams[0].text for beams in self._search(logits_list, 1, beam_width, **options)]

    def decode_beams(
        self,
        logits: Array,
        beam_width: int | None = None,
        *,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = _HOTWORD_WEIGHT,
        **options: Any,
    ) -> list[OutputBeam]:
        """The best hypotheses, from the first down.

        The hotwords count as a list of terms, beside any notes. A `hotword_weight` of 10 is the
        usual strength, and another scales that of all the notes.
        """
        options |= {"hotwords": hotwords, "hotword_weight": hotword_weight}
        return self._search([logits], self._request.count, beam_width, **options)[0]

    def decode_beams_batch(
        self,
        pool: object,
        logits_list: Iterable[Array],
        beam_width: int | None = None,
        **options: Any,
    ) -> list[list[tuple[str, list[WordFrames], float, float]]]:
        """`decode_beams` for a batch.

        As pyctcdecode's, these hypotheses have no `last_lm_state`.
        """
        found = self._search(logits_list, self._request.count, beam_width, **options)
        return [[(beam.text, *beam[2:]) for beam in beams] for beams in found]

    def reset_params(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        unk_score_offset: float | None = None,
        lm_score_boundary: bool | None = None,
    ) -> None:
        """`alpha` scales the static model's weight, and `beta` shifts the bonus for each word."""
        self._alpha = self._alpha if alpha is None else alpha
        self._beta = self._beta if beta is None else beta
        if unk_score_offset is not None or lm_score_boundary is False:
            notice("unk_score_offset and lm_score_boundary have no effect here. Give weights.")

    def cleanup(self) -> None:
        self._ready = None

    def save_to_dir(self, filepath: str) -> None:
        raise LmadaptError(
            "this decoder cannot be saved as pyctcdecode's. Keep the model's own files, or write "
            "an ARPA file by model.export(path, labels=...)."
        )

    def partial_decode_beams(self, *arguments: Any, **options: Any) -> Any:
        raise LmadaptError("to decode in chunks, use model.decoder(labels).")

    get_starting_state = partial_decode_beams

    def _search(
        self,
        logits_list: Iterable[Array],
        count: int,
        beam_width: int | None,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = _HOTWORD_WEIGHT,
        lm_start_state: None = None,
        **others: Any,
    ) -> list[list[OutputBeam]]:
        if unknown := others.keys() - _UNUSED_OPTIONS:
            raise LmadaptError(f"the decoder has no option '{min(unknown)}'.")
        if lm_start_state is not None:
            raise LmadaptError("lm_start_state is KenLM's. To go on, use model.decoder(labels).")
        named = ((f"utterance {number}", logits) for number, logits in enumerate(logits_list))
        parts = [(name, as_matrix(logits, name)) for name, logits in named]
        terms = (hotwords,) if isinstance(hotwords, str) else tuple(hotwords or ())
        setup, scorer = self._scorer(parts, terms, hotword_weight)
        decoder = CtcDecoder(setup, beam_width or self._request.beam)
        found = []
        for batch in in_runs(parts, lambda part: len(part[1]), decoder.max_steps):
            found += _beams(decoder, scorer, batch, count)
        return found

    def _scorer(
        self, parts: list[tuple[str, torch.Tensor]], terms: Sequence[str], hotword_weight: float
    ) -> tuple[ScorerSetup, Scorer]:
        """It is built again only when the hotwords or the weights change."""
        if not 0 <= hotword_weight < math.inf:
            raise LmadaptError(f"hotword_weight must be 0 or more, not {hotword_weight}.")
        terms = terms if hotword_weight else ()
        key = (terms, hotword_weight, self._alpha, self._beta)
        if self._ready is not None and self._ready[0] == key:
            return self._ready[1:]
        strength = self._model.notes_strength * (hotword_weight / _HOTWORD_WEIGHT if terms else 1)
        model = replace(self._model, notes_strength=strength)
        setup = ctc_decoder(model, self._labels, parts, self._request.beam).setup
        listed = _term_list(terms) if terms else None
        has_notes = self._notes is not None or listed is not None
        weights = setup.weights(self._request.weights, has_notes=has_notes, adapts=has_notes)
        chosen = dict(weights.adapted if has_notes else weights.static)
        for feature in chosen.keys() & {"static", "unigram"}:
            chosen[feature] *= self._alpha / _ALPHA
        chosen["words"] = chosen.get("words", 0) + self._beta - _BETA
        evidence = (
            setup.evidence_of_notes(Notes(self._notes, listed), [""], chosen) if has_notes else None
        )
        scorer = setup.scorer(chosen, evidence)
        if any(scores.numel() for _, scores in parts):  # or else the labels are not yet fitted
            self._ready = (key, setup, scorer)
        return setup, scorer


def _beams(
    decoder: CtcDecoder, scorer: Scorer, parts: list[tuple[str, torch.Tensor]], count: int
) -> list[list[OutputBeam]]:
    steps = decoder.steps(scorer, parts)
    labels = decoder.setup.labels
    order, results = decoder.best_paths(scorer, steps, torch.zeros_like(steps.lengths), count)
    beams: list[list[OutputBeam]] = [[] for _ in parts]
    for paths in results:
        utterances = to_host(order)[to_host(paths.utterances)]
        texts = spell_out(paths.alignment, len(utterances), labels).to_pylist()
        firsts, lasts, _ = word_times(paths.alignment, labels)
        spans = zip(firsts.tolist(), (lasts + 1).tolist(), strict=True)
        scores = to_host(paths.acoustic).tolist(), to_host(paths.language).tolist()
        for utterance, text, acoustic, language in zip(utterances, texts, *scores, strict=True):
            frames = [(word, next(spans)) for word in text.split(" ") if word]
            beams[utterance].append(OutputBeam(text, None, frames, acoustic, acoustic + language))
    return beams


def _term_list(terms: Sequence[str]) -> Documents:
    fields = {"id": string_array([""]), KIND_FIELD: string_array([LIST])}
    return Documents.of_texts(string_array(["\n".join(terms)]), fields, "the hotwords")


def _alphabet(labels: Labels) -> list[str]:
    """The labels by their own names and by pyctcdecode's, which transformers looks for."""
    return [*labels.names, "", " ", "⁇"]
