"""CTC recognisers, such as wav2vec 2.0, HuBERT and MMS."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, import_extra
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.recognisers.audio.clips import Clip
from lmadapt_torch.recognisers.audio.samples import RATE, Audio
from lmadapt_torch.recognisers.protocol import (
    NOTHING_SAID,
    EncoderOutput,
    Fusion,
    Needs,
    Recognised,
    SearchOptions,
)
from lmadapt_torch.search import DecodingWeights, Labels, ScorerSetup, SearchModel
from lmadapt_torch.search.ctc.beam_search import BestPaths
from lmadapt_torch.search.ctc.passes import (
    CONFIDENCE_LIST,
    CtcDecoder,
    Decodes,
    lists_of,
    timed_words,
)
from lmadapt_torch.tensors import batch_size, run_starts, take, to_host, where_true
from lmadapt_torch.text.languages import standard_code, written_language
from lmadapt_torch.text.scripts import has_unspaced_script
from lmadapt_torch.transcript import Hypothesis, TimedToken, TimedWord, words_of_tokens
from lmadapt_torch.transcript.references import row_numbers

_SHORTEST_SECONDS = 0.25  # less is too short for the convolutions
_CPU_BATCH = 8
_BYTES_PER_SCORE = 64  # of a search's working memory
# Where VAD finds no speech, the text stands only if its labels have this mean probability.
_SURE_OF_SPEECH = 0.9


class CtcRecogniser:
    """A `Recogniser`."""

    max_seconds = 36.0  # attention costs the square of a clip's length
    default_beam = 32
    protocols: tuple[str, ...] = ("static", "given", "first-pass", "causal")
    score_names: tuple[str, ...] = ("score", "am", "lm")
    has_frame_scores = True
    needs = Needs(
        speech_only=False,
        samples=False,
        static_model=True,
        only_terms=False,
        merging=False,
        weights=None,
    )
    is_multilingual = False
    translates_into: str | None = None

    def __init__(
        self, name: str, network: Any, extractor: Any, labels: Labels, language: str | None
    ) -> None:
        """`language` is that of the adapter that was loaded, for a model that has several."""
        self.name = name
        self.device: torch.device = network.device
        self.default_language = language
        self.labels = labels
        self._network = network
        self._extractor = extractor
        one, three = (self.log_probs(np.zeros(n * RATE, np.float32)) for n in (1, 3))
        self.frame_rate = (len(three) - len(one)) / 2

    def language_code(self, language: str) -> str:
        code = standard_code(language)
        if self.default_language not in (None, code):
            raise LmadaptError(
                f"'{self.name}' was loaded for the language '{self.default_language}'. For "
                f"another, make a Transcriber with language='{language}'."
            )
        return code

    def detect_language(self, outputs: Sequence[EncoderOutput], usual: str | None) -> str:
        return written_language(string_array(self._greedy(each).text for each in outputs))

    def has_spaces(self, language: str) -> bool:
        return self.labels.marks_words

    def batch_sizes(self, beam: int) -> tuple[int, int]:
        """Clips are encoded singly, since padding changes the output of many such models."""
        n_scores = int(self.max_seconds * self.frame_rate) * len(self.labels)
        return 1, batch_size(self.device, _CPU_BATCH, n_scores * _BYTES_PER_SCORE)

    def scorer_setup(self, model: SearchModel, weights: DecodingWeights | None) -> ScorerSetup:
        return ScorerSetup(model, self.labels)

    def encode(self, clips: Sequence[Clip]) -> list[EncoderOutput]:
        return [EncoderOutput(clip, self.log_probs(clip.samples)) for clip in clips]

    @torch.no_grad()
    def log_probs(self, samples: Audio) -> Tensor:
        """The log probabilities [frames, labels], of samples at 16 kHz."""
        samples = np.pad(samples, (0, max(0, int(_SHORTEST_SECONDS * RATE) - len(samples))))
        if (rate := self._extractor.sampling_rate) != RATE:
            samples = import_extra("soxr", "audio", "transcribing").resample(samples, RATE, rate)
        inputs = self._extractor(samples, sampling_rate=rate, return_tensors="pt")
        logits: Tensor = self._network(**inputs.to(self.device, self._network.dtype)).logits[0]
        if not bool(logits.isfinite().all()):
            raise LmadaptError(f"'{self.name}' has overflowed. Give --precision float32.")
        return logits.float().log_softmax(1)

    def decode(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion | None
    ) -> list[Recognised]:
        if fusion is None:
            results = list(map(self._greedy, outputs))
        else:
            results = self._searched(outputs, options, fusion)
        return [
            NOTHING_SAID if self._is_noise(output) else result
            for output, result in zip(outputs, results, strict=True)
        ]

    def decode_both(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion
    ) -> tuple[list[Recognised], list[Recognised]]:
        return self.decode(outputs, options, None), self.decode(outputs, options, fusion)

    def _is_noise(self, output: EncoderOutput) -> bool:
        if output.clip.speech_seconds:
            return False
        log_probs, labels = output.states.max(1)
        spelled = take(log_probs, where_true(self._is_spelled(labels)))
        return not float(spelled.exp().mean()) >= _SURE_OF_SPEECH

    def _is_spelled(self, labels: Tensor) -> Tensor:
        assert self.labels.blank is not None
        return labels != self.labels.blank

    def _greedy(self, output: EncoderOutput) -> Recognised:
        """The likeliest label of each frame."""
        log_probs, labels = output.states.max(1)
        frames = where_true(run_starts(labels) & self._is_spelled(labels))
        tokens = self._tokens(take(labels, frames), frames, take(log_probs, frames))
        text, words = words_of_tokens(tokens)
        score = float(log_probs.sum())
        hypothesis = Hypothesis(text, {"score": score, "am": score, "lm": 0.0})
        return Recognised((hypothesis,), tuple(map(output.clip.placed, words)))

    def _searched(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion
    ) -> list[Recognised]:
        decoder = CtcDecoder(fusion.setup, options.beam)
        steps = decoder.steps(fusion.scorer, [(self.name, output.states) for output in outputs])
        count = max(options.n_best, CONFIDENCE_LIST)
        order, parts = decoder.best_paths(fusion.scorer, steps, fusion.context_ids, count)
        found = Decodes.concat([decoder.decodes(paths, to_host(order)) for paths in parts])

        ids = row_numbers(len(outputs))
        lists = lists_of(found, self.name, ids, options.n_best).as_table()["hyps"].to_pylist()
        word_lists = timed_words(found, ids, self.frame_rate).to_pylist()
        places = to_host(order).argsort()
        results = []
        for output, records, timed, place in zip(outputs, lists, word_lists, places, strict=True):
            hypotheses = tuple(Hypothesis(record.pop("text"), record) for record in records)
            words = [TimedWord(**word) for word in timed]
            if has_unspaced_script(hypotheses[0].text):
                words = words_of_tokens(self._best_tokens(parts, int(place)))[1]
            results.append(Recognised(hypotheses, tuple(map(output.clip.placed, words))))
        return results

    def _best_tokens(self, parts: Sequence[BestPaths], utterance: int) -> list[TimedToken]:
        """The labels of the best path of one of a search's utterances."""
        paths = next(part for part in parts if bool((part.utterances == utterance).any()))
        best = where_true(paths.utterances == utterance)[0]
        alignment = paths.alignment
        rows = where_true((alignment.paths == best) & alignment.is_new)
        columns = alignment.labels, alignment.frames, alignment.log_probs
        return self._tokens(*(take(column, rows) for column in columns))

    def _tokens(self, labels: Tensor, frames: Tensor, log_probs: Tensor) -> list[TimedToken]:
        """Timed tokens, from tensors [tokens]. A token lasts for its first frame."""
        return [
            TimedToken(
                spelling=self.labels.spellings[label],
                start=frame / self.frame_rate,
                end=(frame + 1) / self.frame_rate,
                log_prob=log_prob,
            )
            for label, frame, log_prob in zip(
                labels.tolist(), frames.tolist(), log_probs.tolist(), strict=True
            )
        ]
