"""Whisper as a `Recogniser`: its searches, and the retries of those that go wrong."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.progress import clock_time
from lmadapt_torch.search import (
    GENERATION_WEIGHTS,
    DecodingWeights,
    ScorerSetup,
    SearchModel,
    generation_setup,
)
from lmadapt_torch.search.generation import tokenizer_labels
from lmadapt_torch.speech.audio import RATE, Clip
from lmadapt_torch.speech.recognisers.protocol import (
    NOTHING_SAID,
    EncoderOutput,
    Fusion,
    Recognised,
    SearchOptions,
)
from lmadapt_torch.speech.recognisers.whisper.alignment import token_bounds
from lmadapt_torch.speech.recognisers.whisper.attempts import Attempt
from lmadapt_torch.speech.recognisers.whisper.beam_search import LogitFilter, beam_search
from lmadapt_torch.speech.recognisers.whisper.decoder import Decoder
from lmadapt_torch.speech.recognisers.whisper.filters import (
    forbid_loops,
    shallow_fusion,
    suppress_tokens,
)
from lmadapt_torch.speech.recognisers.whisper.special_tokens import SpecialTokens
from lmadapt_torch.tensors import from_host, slices, take, to_host, without_autograd, work_size
from lmadapt_torch.transcript import Hypothesis, TimedToken, join_texts
from lmadapt_torch.transcript.scripts import UNSPACED_LANGUAGES

# A few seconds of speech often pass for another language, so they lean to that of the others.
_USUAL_LANGUAGE_BONUS = 3.0  # nats
_FEW_SECONDS = 10
# The limit only stops a loop early. Malayalam and Telugu take up to 36 tokens a second.
_TOKENS_A_SECOND = 60
_SPARE_TOKENS = 24
_SHORTEST_SPLIT = 1 / 5  # of the window: a shorter clip is not halved again
_CPU_BATCH = 8


class Whisper:
    """A `Recogniser`."""

    default_beam = 4
    protocols: tuple[str, ...] = ("static", "given", "first-pass")
    score_names: tuple[str, ...] = ("score",)
    has_language_model = True
    is_multilingual = True

    def __init__(
        self,
        name: str,
        network: Any,
        extractor: Any,
        tokenizer: Any,
        specials: SpecialTokens,
        alignment_heads: Sequence[Sequence[int]],
    ) -> None:
        self.name = name
        self.device: torch.device = network.device
        self.max_seconds: float = extractor.n_samples / extractor.sampling_rate
        self.default_language = specials.default_language
        self.tokenizer = tokenizer
        self.specials = specials
        self._network = network
        self._extractor = extractor
        self._decoder = Decoder(network, alignment_heads)
        self._spellings = tokenizer_labels(tokenizer).spellings
        ids = torch.arange(network.config.vocab_size)
        suppressed = (ids > specials.end) | torch.isin(ids, torch.tensor(specials.suppressed))
        self._suppressed = suppressed.to(self.device)
        # The end of text spells a space too. Either as the first token would give no text.
        blanks = [number for number, text in enumerate(self._spellings) if text == b" "]
        self._blanks = torch.isin(ids, torch.tensor(blanks)).to(self.device)

    def language_code(self, language: str) -> str:
        return self.specials.language_code(language)

    @without_autograd
    def detect_language(self, outputs: Sequence[EncoderOutput], usual: str | None) -> str:
        """Each clip's vote counts by its seconds of speech."""
        codes = list(self.specials.languages)
        tokens = from_host(list(self.specials.languages.values()), self.device)
        votes = torch.zeros(len(codes), device=self.device)
        for output in outputs:  # singly, to stay within the memory of any batch size
            cache = self._decoder.cache_kv(output.states[None], beam=1)
            log_probs = self._decoder.step(cache, tokens.new_full((1, 1), self.specials.start))[0]
            votes += take(log_probs[0, 0], tokens).softmax(0) * output.clip.speech_seconds
        scores = to_host(votes.log()).copy()
        if usual in codes and sum(each.clip.speech_seconds for each in outputs) < _FEW_SECONDS:
            scores[codes.index(usual)] += _USUAL_LANGUAGE_BONUS
        return codes[scores.argmax()]

    def has_spaces(self, language: str) -> bool:
        return language.partition("-")[0] not in UNSPACED_LANGUAGES

    def batch_sizes(self, beam: int) -> tuple[int, int]:
        config = self._network.config
        itemsize = self._network.dtype.itemsize
        frames = config.max_source_positions
        attention = config.encoder_attention_heads * frames
        encoding = itemsize * frames * (2 * attention + 3 * config.encoder_ffn_dim)
        cached = frames + beam * config.max_target_positions
        caches = itemsize * config.d_model * cached * 2 * (config.decoder_layers + 1)
        scores = 8 * 4 * beam * config.vocab_size  # a step holds several copies, in float32
        alignment = 6 * 8 * frames * config.max_target_positions
        decoding = caches + scores + alignment
        return work_size(self.device, 1, encoding), work_size(self.device, _CPU_BATCH, decoding)

    def scorer_setup(self, model: SearchModel, weights: DecodingWeights | None) -> ScorerSetup:
        return generation_setup(model, self.tokenizer, weights or GENERATION_WEIGHTS)

    @without_autograd
    def encode(self, clips: Sequence[Clip]) -> list[EncoderOutput]:
        samples = [clip.samples for clip in clips]
        features = self._extractor(samples, sampling_rate=RATE, return_tensors="pt").input_features
        encoded = self._network.model.encoder(features.to(self.device, self._network.dtype))
        if not bool(encoded.last_hidden_state.isfinite().all()):
            raise LmadaptError(f"'{self.name}' has overflowed. Give --precision float32.")
        return list(map(EncoderOutput, clips, encoded.last_hidden_state))

    def decode(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion | None
    ) -> list[Recognised]:
        """A clip whose text loops, is cut off or skips speech is tried again.

        A loop under fusion gives way to Whisper's own text. Any other such clip is decoded as two
        halves, and a loop in one that is too short for that is forbidden token by token.
        """
        filters = [] if fusion is None else [shallow_fusion(fusion, self.specials.end)]
        attempts = self.search(outputs, options, filters)
        results = [attempt.recognised for attempt in attempts]
        to_unbias, to_halve, to_constrain = [], [], []
        for row, attempt in enumerate(attempts):
            can_halve = attempt.clip.seconds >= _SHORTEST_SPLIT * self.max_seconds
            if attempt.is_loop and fusion is not None:
                to_unbias.append(row)
            elif can_halve and (attempt.runs_on or attempt.skips_speech):
                to_halve.append(row)
            elif attempt.runs_on:
                to_constrain.append(row)

        if to_unbias:
            retried = self.decode([outputs[row] for row in to_unbias], options, None)
            for row, result in zip(to_unbias, retried, strict=True):
                results[row] = result
        if to_constrain:
            constrained = self.search(
                [outputs[row] for row in to_constrain], options, [forbid_loops]
            )
            for row, attempt in zip(to_constrain, constrained, strict=True):
                results[row] = _given_up(attempt.clip) if attempt.is_loop else attempt.recognised
        for part in slices(len(to_halve), max(1, len(outputs) // 2)):  # no batch grows
            rows = to_halve[part]
            halved = self._in_halves(outputs, rows, options, fusion)
            for row, result in zip(rows, halved, strict=True):
                if attempts[row].is_mended_by(result):
                    results[row] = result
        return results

    def _in_halves(
        self,
        outputs: Sequence[EncoderOutput],
        rows: Sequence[int],
        options: SearchOptions,
        fusion: Fusion | None,
    ) -> list[Recognised]:
        halves = [self.encode([half])[0] for row in rows for half in outputs[row].clip.halves()]
        doubled = fusion and fusion.of_clips(sorted([*rows, *rows]))
        results = self.decode(halves, options, doubled)
        return [_joined(*pair) for pair in zip(results[::2], results[1::2], strict=True)]

    @without_autograd
    def search(
        self,
        outputs: Sequence[EncoderOutput],
        options: SearchOptions,
        filters: Sequence[LogitFilter],
        prefixes: Tensor | None = None,
    ) -> list[Attempt]:
        """One beam search, with no retry. prefixes [clips, length] stand for earlier text."""
        prompt = self.specials.prompt(options.language)
        prompts = from_host([prompt] * len(outputs), self.device)
        if prefixes is not None:
            prompts = torch.cat([prefixes, prompts], 1)
        room = self._network.config.max_target_positions - prompts.shape[1] - 1
        seconds = [output.clip.seconds for output in outputs]
        limits = [min(room, _SPARE_TOKENS + int(_TOKENS_A_SECOND * each)) for each in seconds]
        states = torch.stack([output.states for output in outputs])
        cache = self._decoder.cache_kv(states, options.beam)
        keys = self._decoder.alignment_keys(cache)
        found = beam_search(
            self._decoder,
            cache,
            prompts=prompts,
            start=prompts.shape[1] - len(prompt) + prompt.index(self.specials.start),
            end=self.specials.end,
            limits=from_host(limits, self.device),
            filters=[suppress_tokens(self._suppressed, self._blanks, prompts.shape[1]), *filters],
        )
        lengths = (found.best.tokens != self.specials.end).sum(1)
        frame_rate = states.shape[1] / self.max_seconds
        n_frames = from_host([max(1, int(each * frame_rate)) for each in seconds], self.device)
        bounds = to_host(token_bounds(found.queries, keys, lengths + 1, n_frames)) / frame_rate
        no_speech = self._no_speech_probabilities(found.first_log_probs)
        tokens = to_host(found.best.tokens)
        log_probs = to_host(found.best.log_probs)
        attempts = []
        for row, length in enumerate(lengths.tolist()):
            timed = map(
                TimedToken,
                map(self._spellings.__getitem__, tokens[row, : length + 1]),
                bounds[row].tolist(),
                bounds[row, 1:].tolist(),
                log_probs[row].tolist(),
            )
            is_cut_off = length == limits[row]
            attempts.append(Attempt(outputs[row].clip, list(timed), no_speech[row], is_cut_off))
        return attempts

    def _no_speech_probabilities(self, first_log_probs: Tensor) -> list[float]:
        if self.specials.no_speech is None:
            return [0.0] * len(first_log_probs)
        return first_log_probs[:, self.specials.no_speech].exp().tolist()


def _given_up(clip: Clip) -> Recognised:
    span = f"{clock_time(clip.start)} to {clock_time(clip.end)}"
    notice(f"from {span} of a recording, Whisper only repeats itself, so that part has no words.")
    return NOTHING_SAID


def _joined(first: Recognised, second: Recognised) -> Recognised:
    if not (first.text and second.text):
        return first if first.text else second
    score = first.hypotheses[0].scores["score"] + second.hypotheses[0].scores["score"]
    hypothesis = Hypothesis(join_texts([first.text, second.text]), {"score": score})
    return Recognised((hypothesis,), first.words + second.words)
