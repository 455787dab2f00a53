"""Transcribing with Whisper, a batch of pieces at a time, with the scorer as a logits processor."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor
from torch.nn.functional import pad

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.strings import join_rows, to_numpy
from lmadapt_torch.nbest import NbestLists, error_rate
from lmadapt_torch.nbest.transcripts import row_numbers
from lmadapt_torch.search import (
    GENERATION_WEIGHTS,
    DecodingWeights,
    LogitsProcessor,
    Scorer,
    generation_setup,
)
from lmadapt_torch.search.ctc.request import decoding_protocol
from lmadapt_torch.speech.audio import Piece
from lmadapt_torch.speech.pieces import PieceResults, Recordings, no_pieces
from lmadapt_torch.speech.request import TranscribeRequest
from lmadapt_torch.speech.whisper import Heard, Whisper
from lmadapt_torch.tensors import from_host, hash_combine, take
from lmadapt_torch.text.normalising import normalise_transcripts

_UNSPACED_LANGUAGES = ("zh", "ja")
_BEAM, _BATCH_PIECES = 4, 8
_LOOP_TRIGRAMS, _LOOP_SHARE = 6, 0.25
_TUNING_SCALES = (1, 0.5, 1.5, 2.25)


class WhisperJob:
    def __init__(self, whisper: Whisper, request: TranscribeRequest) -> None:
        if request.protocol in ("first-pass", "causal"):
            raise LmadaptError(
                f"Whisper adapts only to notes, and so has no protocol '{request.protocol}'."
            )
        self._whisper, self._request = whisper, request
        self.protocol = decoding_protocol(request.protocol, request.has_notes, False)
        if request.has_model and not request.has_notes and request.weights is None:
            notice("a static model does not help Whisper, so without notes the model is not used.")

    def run(
        self, audio: Recordings, dev: Recordings | None
    ) -> tuple[PieceResults, DecodingWeights, str]:
        weights = self._request.weights or GENERATION_WEIGHTS
        if dev is not None:
            weights = self._tuned(dev, weights)
        places, texts, alone, words = [], [], [], []
        for pieces, heard, processors in self._batches(audio, [weights]):
            tokens = self._generate(heard, processors[0])
            places += [(piece.recording, piece.start) for piece in pieces]
            texts.append(self._whisper.texts(tokens))
            words.append(self._whisper.timed_words(heard, tokens))
            if processors[0] is None or audio.references is not None:
                alone.append(
                    texts[-1]
                    if processors[0] is None
                    else self._whisper.texts(self._generate(heard, None))
                )
        if not places:
            return no_pieces(), weights, self.protocol
        (recordings, starts), size = map(np.array, zip(*places, strict=True)), len(places)
        timed = pa.concat_arrays(words)
        confidences = to_numpy(timed.flatten().field("confidence"))
        scores = np.bincount(
            to_numpy(pc.list_parent_indices(timed)), np.log(confidences.clip(min=1e-4)), size
        ).astype(float)
        lists = NbestLists.of(
            "the audio",
            row_numbers(size),
            np.arange(size),
            pa.concat_arrays(texts),
            {"score": scores},
        )
        return (
            PieceResults(
                recordings, starts, lists, timed, pa.concat_arrays(alone) if alone else None
            ),
            weights,
            self.protocol,
        )

    def _tuned(self, dev: Recordings, start: DecodingWeights) -> DecodingWeights:
        """One factor on all the weights, for the fewest errors."""
        if dev.references is None or not self._request.has_notes:
            raise LmadaptError(
                "tuning for Whisper needs notes, and references for the audio to tune on."
            )
        candidates = [
            start.model_copy(
                update={"adapted": {name: scale * weight for name, weight in start.adapted.items()}}
            )
            for scale in _TUNING_SCALES
        ]
        recordings, outputs = [], []
        for pieces, heard, processors in self._batches(dev, candidates):
            recordings += [piece.recording for piece in pieces]
            outputs.append(
                [self._whisper.texts(self._generate(heard, each)) for each in processors]
            )
        offsets, references = (
            np.searchsorted(recordings, np.arange(len(dev.ids) + 1)),
            normalise_transcripts(dev.references),
        )
        joined = (
            normalise_transcripts(join_rows(pa.concat_arrays(parts), offsets))
            for parts in zip(*outputs, strict=True)
        )
        errors = [
            error_rate(references, texts, self._request.unit, self._whisper.network.device).errors
            for texts in joined
        ]
        return candidates[int(np.argmin(errors or [0]))]

    def _batches(
        self, audio: Recordings, candidates: list[DecodingWeights]
    ) -> Iterator[tuple[list[Piece], Heard, list[LogitsProcessor | None]]]:
        """With a processor for each set of weights."""
        self._whisper.forget_recordings()
        rest, size, scorers = (
            audio.reader.pieces(),
            _BATCH_PIECES * (1 if self._whisper.network.device.type == "cpu" else 2),
            None,
        )
        while pieces := list(islice(rest, size)):
            heard = self._whisper.hear(pieces, self._request.language)
            scorers = scorers or self._scorers(audio, candidates)
            documents = take(
                scorers[1], from_host([piece.recording for piece in pieces], scorers[1].device)
            )
            yield (
                pieces,
                heard,
                [
                    None
                    if each is None
                    else LogitsProcessor(each, documents, self._whisper.tokenizer.eos_token_id)
                    for each in scorers[0]
                ],
            )

    def _scorers(
        self, audio: Recordings, candidates: list[DecodingWeights]
    ) -> tuple[list[Scorer | None], Tensor]:
        """And each recording's state of evidence. They are made once the language is known."""
        request, nobody = (
            self._request,
            torch.zeros(len(audio.ids), dtype=torch.int64, device=self._whisper.network.device),
        )
        if not request.has_notes and not any(each.static for each in candidates):
            return [None] * len(candidates), nobody
        language = self._whisper.language
        model = request.search_model(lambda: language, language not in _UNSPACED_LANGUAGES)
        setup = generation_setup(model, self._whisper.tokenizer, candidates[0])
        if not request.has_notes:
            return [setup.scorer(each.static) for each in candidates], nobody
        notes = setup.notes(
            *setup.read_notes(request.adapt_to, request.doc_notes), audio.ids, audio.docs
        )
        states = notes.states()
        firsts = states.new_empty(int(states.max()) + 1).scatter_(
            0, states, torch.arange(len(states), device=states.device)
        )
        evidence = setup.evidence(notes.select(firsts))
        return [setup.scorer(each.adapted, evidence) for each in candidates], states

    def _generate(self, heard: Heard, processor: LogitsProcessor | None) -> Tensor:
        """Where the processor has led Whisper into a loop, Whisper's own text is taken."""
        generate, end = (
            partial(self._whisper.generate, heard, self._request.beam or _BEAM),
            self._whisper.tokenizer.eos_token_id,
        )
        if processor is None:
            return generate()
        tokens = generate([processor])
        if not bool((loops := is_looping(tokens, end)).any()):
            return tokens
        own = generate()
        width = max(tokens.shape[1], own.shape[1])
        own, tokens = (pad(each, (0, width - each.shape[1]), value=end) for each in (own, tokens))
        return own.where(loops[:, None], tokens)


def is_looping(tokens: Tensor, end: int) -> Tensor:
    """True [rows] where many of the trigrams of tokens [rows, length] have come before."""
    keys = hash_combine(hash_combine(tokens[:, :-2], tokens[:, 1:-1]), tokens[:, 2:])
    is_text = tokens[:, 2:] != end
    repeats = ((keys[:, :, None] == keys[:, None]).tril(-1).any(2) & is_text).sum(1)
    return (repeats >= _LOOP_TRIGRAMS) & (repeats > _LOOP_SHARE * is_text.sum(1))
