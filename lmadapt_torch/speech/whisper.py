"""Whisper: beam search by `transformers`, and the words' times from its cross-attention."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import split_words
from lmadapt_torch.search import Labels
from lmadapt_torch.search.ctc.result import TimedWord
from lmadapt_torch.search.ctc.spelling_out import spell_out, word_times
from lmadapt_torch.search.ctc.trellis import Alignment
from lmadapt_torch.search.generation import tokenizer_labels
from lmadapt_torch.speech.attention import SharedCrossAttention, monotonic_bounds
from lmadapt_torch.speech.audio import Piece
from lmadapt_torch.tensors import from_host, to_host, where_true

_USUAL_LANGUAGE_BONUS = 3.0  # nats; a few seconds of speech often pass for another language
_TOKENS_A_SECOND, _SPARE_TOKENS = 14, 16  # more is a loop, in any script
_LONGEST_WORD = 1.5  # seconds; an alignment gives a word the pause beside it too


class Heard(NamedTuple):
    """A batch of pieces, after the encoder."""

    states: Tensor  # [pieces, 1, size] a stand-in, as the attention holds the frames
    seconds: list[float]
    prompts: Tensor  # [pieces, tokens] the start, and the tokens of language and task


class Whisper:
    def __init__(self, network: Any, extractor: Any, tokenizer: Any) -> None:
        self.network, self.extractor, self.tokenizer = network, extractor, tokenizer
        self.longest = extractor.n_samples / extractor.sampling_rate
        self._settings = network.generation_config
        self._usual: int | None = None
        self._languages: dict[str, int] = getattr(self._settings, "lang_to_id", None) or {}
        self._of_recording: dict[int, int] = {}
        self._attention = [
            SharedCrossAttention(layer.encoder_attn) for layer in network.model.decoder.layers
        ]
        for layer, attention in zip(network.model.decoder.layers, self._attention, strict=True):
            layer.encoder_attn = attention

    def forget_recordings(self) -> None:
        """Before another set of audio, whose recordings are numbered from 0 again."""
        self._of_recording.clear()

    @property
    def language(self) -> str:
        """That of the first pieces that it heard."""
        return next(
            (key[2:-2] for key, token in self._languages.items() if token == self._usual), "en"
        )

    @torch.no_grad()
    def hear(self, pieces: Sequence[Piece], language: str | None) -> Heard:
        """The other methods take only the latest batch."""
        rate, device = self.extractor.sampling_rate, self.network.device
        features = self.extractor(
            [piece.samples for piece in pieces], sampling_rate=rate, return_tensors="pt"
        )
        states = self.network.model.encoder(features.input_features.to(device)).last_hidden_state
        for attention in self._attention:
            attention.listen(states)
        prompts = torch.full((len(pieces), 1), self._settings.decoder_start_token_id, device=device)
        columns = [prompts]
        if self._languages and getattr(self._settings, "is_multilingual", True):
            columns += [
                self._language_tokens(pieces, prompts, states, language),
                prompts * 0 + self._settings.task_to_id["transcribe"],
            ]
        elif language not in (None, "en"):
            raise LmadaptError(f"this Whisper model knows only English, and not '{language}'.")
        if (plain := getattr(self._settings, "no_timestamps_token_id", None)) is not None:
            columns.append(prompts * 0 + plain)
        return Heard(
            states[:, :1], [len(piece.samples) / rate for piece in pieces], torch.cat(columns, 1)
        )

    @torch.no_grad()
    def generate(self, heard: Heard, beam: int, processors: Sequence[Any] = ()) -> Tensor:
        """[pieces, tokens] after the prompts, padded with the end of text."""
        from transformers import GenerationConfig, GenerationMixin, LogitsProcessorList
        from transformers.modeling_outputs import BaseModelOutput

        room = self.network.config.max_target_positions - heard.prompts.shape[1] - 1
        end, first = self.tokenizer.eos_token_id, heard.prompts.shape[1]
        limits = from_host(
            [first + _SPARE_TOKENS + int(_TOKENS_A_SECOND * each) for each in heard.seconds],
            heard.prompts.device,
        )

        def end_loops(tokens: Tensor, scores: Tensor) -> Tensor:
            over = where_true(limits.repeat_interleave(beam) <= tokens.shape[1])
            scores[over, :end], scores[:, end + 1 :] = (
                -torch.inf,
                -torch.inf,
            )  # past it are no words
            return scores

        settings = GenerationConfig(
            num_beams=beam,
            do_sample=False,
            max_new_tokens=min(room, int(limits.max())),
            eos_token_id=end,
            pad_token_id=end,
        )
        with _quietly():
            tokens: Tensor = GenerationMixin.generate(
                self.network,
                encoder_outputs=BaseModelOutput(heard.states),
                decoder_input_ids=heard.prompts,
                generation_config=settings,
                logits_processor=LogitsProcessorList([end_loops, *processors]),
            )
        return tokens[:, first:]

    def texts(self, tokens: Tensor) -> pa.Array:
        return spell_out(self._alignment(tokens, tokens, tokens.float()), len(tokens), self._labels)

    @torch.no_grad()
    def timed_words(self, heard: Heard, tokens: Tensor) -> pa.Array:
        """For each piece, a list like `TimedWord`. The confidence is its tokens' probability."""
        first, whole = heard.prompts.shape[1], torch.cat([heard.prompts, tokens], 1)
        hidden = self.network.model.decoder(
            input_ids=whole, encoder_hidden_states=heard.states, use_cache=False
        ).last_hidden_state
        log_probs = torch.stack(
            [
                self.network.proj_out(row[first - 1 : -1])
                .log_softmax(1)
                .gather(1, wanted[:, None])[:, 0]
                for row, wanted in zip(hidden, tokens, strict=True)
            ]
        )
        layers = len(self._attention)
        every = [
            (layer, head)
            for layer in range(layers // 2, layers)
            for head in range(self.network.config.decoder_attention_heads)
        ]
        weights = sum(
            self._attention[layer].weights(head)
            for layer, head in getattr(self._settings, "alignment_heads", None) or every
        )
        assert isinstance(weights, Tensor)
        frame_rate = weights.shape[2] / self.longest
        n_frames = from_host(
            [max(1, int(seconds * frame_rate)) for seconds in heard.seconds], tokens.device
        )
        bounds = monotonic_bounds(
            weights[:, first - 1 : -1], (tokens != self.tokenizer.eos_token_id).sum(1) + 1, n_frames
        )
        starts, ends = (
            word_times(self._alignment(tokens, frames, log_probs), self._labels)
            for frames in (bounds[:, :-1], bounds[:, 1:])
        )
        words, offsets = split_words(self.texts(tokens))
        end = np.maximum(ends.last_frames, starts.first_frames + 1) / frame_rate
        start = np.maximum(starts.first_frames / frame_rate, end - _LONGEST_WORD)
        columns = [words, start.round(3), end.round(3), np.exp(starts.log_probs).round(3)]
        return pa.LargeListArray.from_arrays(
            offsets, pa.StructArray.from_arrays(columns, TimedWord._fields)
        )

    @property
    def _labels(self) -> Labels:
        return tokenizer_labels(self.tokenizer)

    def _alignment(self, tokens: Tensor, frames: Tensor, log_probs: Tensor) -> Alignment:
        rows = torch.arange(len(tokens), device=tokens.device).repeat_interleave(tokens.shape[1])
        return Alignment(
            rows,
            tokens.flatten(),
            frames.flatten(),
            log_probs.flatten(),
            torch.ones_like(rows, dtype=torch.bool),
        )

    def _language_tokens(
        self, pieces: Sequence[Piece], starts: Tensor, states: Tensor, language: str | None
    ) -> Tensor:
        """[pieces, 1]. A recording keeps the language of its first piece."""
        if language is not None:
            if f"<|{language}|>" not in self._languages:
                raise LmadaptError(
                    f"Whisper has no language '{language}'. Give a code such as en, de or zh."
                )
            self._usual = self._languages[f"<|{language}|>"]
            return starts * 0 + self._usual
        tokens = from_host(list(self._languages.values()), starts.device)
        logits = self.network(
            encoder_outputs=(states,), decoder_input_ids=starts, use_cache=False
        ).logits[:, 0, tokens]
        if self._usual is None:
            self._usual = int(tokens[logits.softmax(1).sum(0).argmax()])
        likeliest = to_host(
            tokens[(logits + _USUAL_LANGUAGE_BONUS * (tokens == self._usual)).argmax(1)]
        ).tolist()
        chosen = [
            self._of_recording.setdefault(piece.recording, token)
            for piece, token in zip(pieces, likeliest, strict=True)
        ]
        return from_host(chosen, starts.device)[:, None]


@contextmanager
def _quietly() -> Iterator[None]:
    """`generate` warns of the published settings, which no user can change here."""
    logger = logging.getLogger("transformers")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
