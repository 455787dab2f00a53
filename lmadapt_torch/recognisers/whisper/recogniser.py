"""Whisper as a `Recogniser`."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.recognisers.audio.clips import Clip
from lmadapt_torch.recognisers.audio.samples import RATE
from lmadapt_torch.recognisers.protocol import (
    EncoderOutput,
    Fusion,
    Needs,
    Recognised,
    SearchOptions,
)
from lmadapt_torch.recognisers.whisper.attempts import Attempt, token_bounds, with_retries
from lmadapt_torch.recognisers.whisper.beam_search import Rules, WhisperSearch
from lmadapt_torch.recognisers.whisper.decoder import Decoder
from lmadapt_torch.recognisers.whisper.filters import LogitFilter
from lmadapt_torch.recognisers.whisper.special_tokens import SpecialTokens
from lmadapt_torch.search import (
    GENERATION_WEIGHTS,
    DecodingWeights,
    ScorerSetup,
    SearchModel,
    generation_setup,
)
from lmadapt_torch.search.generation import added_words, tokenizer_labels
from lmadapt_torch.tensors import batch_size, from_host, take, to_host, without_autograd
from lmadapt_torch.tensors.attention import without_plans
from lmadapt_torch.text.scripts import UNSPACED_LANGUAGES
from lmadapt_torch.transcript import TimedToken

# A few seconds of speech often pass for another language, so they lean to that of the others.
_USUAL_LANGUAGE_BONUS = 3.0  # nats
_FEW_SECONDS = 10
# The limit only stops a loop early. Malayalam and Telugu take up to 36 tokens a second.
_TOKENS_A_SECOND = 60
_SPARE_TOKENS = 24
_CPU_BATCH = 8


class Whisper:
    """A `Recogniser`."""

    default_beam = 4
    protocols: tuple[str, ...] = ("static", "given", "first-pass")
    score_names: tuple[str, ...] = ("score",)
    has_frame_scores = False
    needs = Needs(
        speech_only=True,
        samples=True,  # A clip that loops is tried again in halves.
        static_model=False,
        only_terms=True,
        merging=True,
        weights=GENERATION_WEIGHTS,
    )
    is_multilingual = True

    def __init__(
        self,
        name: str,
        network: Any,
        decoder: Decoder,
        extractor: Any,
        tokenizer: Any,
        specials: SpecialTokens,
    ) -> None:
        self.name = name
        self.device: torch.device = network.device
        self.max_seconds: float = extractor.n_samples / extractor.sampling_rate
        self.default_language = specials.default_language
        self.translates_into = "en" if specials.translates else None
        self.tokenizer = tokenizer
        self.specials = specials
        self._network = network
        self._extractor = extractor
        self._decoder = decoder
        self._spellings = tokenizer_labels(tokenizer).spellings
        ids = torch.arange(network.config.vocab_size)
        words = [number for number, text in added_words(tokenizer).items() if text]
        is_added_word = torch.isin(ids, torch.tensor(words))
        suppressed = (ids > specials.end) & ~is_added_word
        suppressed |= torch.isin(ids, torch.tensor(specials.suppressed))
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
            cache.make_room(1, 1)
            with without_plans(self.device):
                log_probs = self._decoder.step(cache, tokens.new_full((1, 1), self.specials.start))[
                    0
                ]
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
        return batch_size(self.device, 1, encoding), batch_size(self.device, _CPU_BATCH, decoding)

    def scorer_setup(self, model: SearchModel, weights: DecodingWeights | None) -> ScorerSetup:
        return generation_setup(model, self.tokenizer, weights or GENERATION_WEIGHTS)

    @without_autograd
    def encode(self, clips: Sequence[Clip]) -> list[EncoderOutput]:
        samples = [clip.samples for clip in clips]
        features = self._extractor(samples, sampling_rate=RATE, return_tensors="pt").input_features
        with without_plans(self.device):
            encoded = self._network.model.encoder(features.to(self.device, self._network.dtype))
        if not bool(encoded.last_hidden_state.isfinite().all()):
            raise LmadaptError(f"'{self.name}' has overflowed. Give --precision float32.")
        return list(map(EncoderOutput, clips, encoded.last_hidden_state))

    def decode(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion | None
    ) -> list[Recognised]:
        return [each for (each,) in with_retries(self, outputs, options, [fusion])]

    def decode_both(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion
    ) -> tuple[list[Recognised], list[Recognised]]:
        found = with_retries(self, outputs, options, [None, fusion])
        return [own for own, _ in found], [fused for _, fused in found]

    @without_autograd
    def search(
        self,
        outputs: Sequence[EncoderOutput],
        options: SearchOptions,
        filter_sets: Sequence[Sequence[LogitFilter]],
        prefixes: Tensor | None = None,
    ) -> list[list[Attempt]]:
        """For each clip, a beam search under each set of filters, with no retry.

        prefixes [clips, length] stand for earlier text.
        """
        n_clips = len(outputs)
        n_sets = len(filter_sets)
        prompt = self.specials.prompt(options.language)
        prompts = from_host([prompt] * n_clips, self.device)
        if prefixes is not None:
            prompts = torch.cat([prefixes, prompts], 1)
        room = self._network.config.max_target_positions - prompts.shape[1] - 1
        seconds = [output.clip.seconds for output in outputs] * n_sets
        limits = [min(room, _SPARE_TOKENS + int(_TOKENS_A_SECOND * each)) for each in seconds]
        states = torch.stack([output.states for output in outputs])
        cache = self._decoder.cache_kv(states, options.beam, n_sets)
        rules = Rules(self.specials.end, self._suppressed, self._blanks, filter_sets)
        search = WhisperSearch(self._decoder, cache, rules, from_host(limits, self.device))
        start = prompts.shape[1] - len(prompt) + prompt.index(self.specials.start)
        with without_plans(self.device):
            found = search.run(prompts.repeat(n_sets, 1), start)
        lengths = (found.best.tokens != self.specials.end).sum(1)
        frame_rate = states.shape[1] / self.max_seconds
        n_frames = from_host([max(1, int(each * frame_rate)) for each in seconds], self.device)
        by_set = zip(
            *(each.chunk(n_sets) for each in (found.queries, lengths + 1, n_frames)), strict=True
        )
        frames = [token_bounds(queries, cache.alignment_keys, *sizes) for queries, *sizes in by_set]
        bounds = to_host(torch.cat(frames)) / frame_rate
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
            clip = outputs[row % n_clips].clip
            attempts.append(Attempt(clip, list(timed), no_speech[row], is_cut_off))
        return [attempts[row::n_clips] for row in range(n_clips)]

    def _no_speech_probabilities(self, first_log_probs: Tensor) -> list[float]:
        if self.specials.no_speech is None:
            return [0.0] * len(first_log_probs)
        return first_log_probs[:, self.specials.no_speech].exp().tolist()
