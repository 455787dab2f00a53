"""A transducer as a `Recogniser`."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import torch

from lmadapt_torch.errors import LmadaptError, import_extra, notice
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.progress import clock_time
from lmadapt_torch.recognisers.audio.clips import Clip
from lmadapt_torch.recognisers.audio.samples import RATE
from lmadapt_torch.recognisers.protocol import (
    NOTHING_SAID,
    EncoderOutput,
    Fusion,
    Needs,
    Recognised,
    SearchOptions,
)
from lmadapt_torch.recognisers.transducer.beam_search import (
    Emissions,
    FusedSearches,
    TransducerSearch,
)
from lmadapt_torch.recognisers.transducer.decoder import TransducerDecoder
from lmadapt_torch.recognisers.transducer.gaps import gaps_in, with_gap_filled
from lmadapt_torch.recognisers.transducer.hesitations import without_hesitations
from lmadapt_torch.search import (
    GENERATION_WEIGHTS,
    DecodingWeights,
    Labels,
    ScorerSetup,
    SearchModel,
    generation_setup,
)
from lmadapt_torch.search.generation import tokenizer_labels
from lmadapt_torch.tensors import batch_size, from_host, slices, without_autograd
from lmadapt_torch.tensors.attention import without_plans
from lmadapt_torch.text.languages import checked_language, language_name, written_language
from lmadapt_torch.text.scripts import UNSPACED_LANGUAGES, has_letters, has_unspaced_script
from lmadapt_torch.transcript import Hypothesis, TimedToken, TimedWord, words_of_tokens

# A shorter clip is padded, since its features are scaled by their spread. A doubtful word in it is
# taken for none.
_SHORTEST_SECONDS = 0.25
_SHORTEST_WORD = 0.02  # seconds
_CPU_BATCH = 8
_RETRIES = 2  # of speech that was passed over; greedy search has none
# Parakeet's mean confidence is about 0.9 in its own languages, even in loud noise, and under 0.4 in
# the few others that were tried.
_LEAST_CONFIDENCE = 0.55
_ENOUGH_SPEECH = 5.0  # seconds, to judge that by
_SOME_SPEECH = 1.0  # seconds, which should give a word
_COMMON_WORDS = 100


class Transducer:
    """A `Recogniser`."""

    max_seconds = 60.0  # On dev speech, half of that made a sixth more errors.
    default_beam = 4
    protocols: tuple[str, ...] = ("static", "given", "first-pass")
    score_names: tuple[str, ...] = ("score",)
    has_frame_scores = False
    needs = Needs(
        speech_only=True,
        samples=True,  # Speech that was passed over is encoded again.
        static_model=False,
        only_terms=True,
        merging=True,
        weights=GENERATION_WEIGHTS,
    )
    is_multilingual = True
    default_language: str | None = None
    translates_into: str | None = None

    def __init__(
        self, name: str, network: Any, decoder: TransducerDecoder, extractor: Any, tokenizer: Any
    ) -> None:
        self.name = name
        self.device: torch.device = network.device
        self.tokenizer = tokenizer
        self._network = network
        self._decoder = decoder
        self._extractor = extractor
        self._labels = tokenizer_labels(tokenizer)
        self._frame_seconds = frame_seconds(network, extractor)

    def language_code(self, language: str) -> str:
        return writable_language(self.name, self._labels, language)

    def detect_language(self, outputs: Sequence[EncoderOutput], usual: str | None) -> str:
        (found,) = self._searched(outputs, SearchOptions(None, 1, verbatim=True), [None])
        speech = sum(each.clip.speech_seconds for each in outputs if each.clip.has_vad)
        if speech >= _ENOUGH_SPEECH and _is_unclear(
            [word for each in found for word in each.words]
        ):
            raise LmadaptError(
                f"'{self.name}' can hardly make out this speech, and may lack its language. "
                "Whisper, the default recogniser, has many more. To go on even so, give --language."
            )
        return written_language(string_array(each.text for each in found), usual or "en")

    def has_spaces(self, language: str) -> bool:
        return language not in UNSPACED_LANGUAGES

    def batch_sizes(self, beam: int) -> tuple[int, int]:
        """A CPU encodes clips singly, so that it computes no padding."""
        config = self._network.config.encoder_config
        itemsize = self._network.dtype.itemsize
        n_windows = int(self.max_seconds * RATE / self._extractor.hop_length)
        # The first convolution's output is the largest tensor.
        encoding = itemsize * n_windows * config.num_mel_bins * config.subsampling_conv_channels
        searching = 2 * 8 * 4 * beam * self._decoder.n_labels + encoding // config.num_mel_bins
        return batch_size(self.device, 1, encoding), batch_size(self.device, _CPU_BATCH, searching)

    def scorer_setup(self, model: SearchModel, weights: DecodingWeights | None) -> ScorerSetup:
        return generation_setup(model, self.tokenizer, weights or GENERATION_WEIGHTS)

    @without_autograd
    def encode(self, clips: Sequence[Clip]) -> list[EncoderOutput]:
        least = int(_SHORTEST_SECONDS * RATE)
        samples = [np.pad(each.samples, (0, max(0, least - len(each.samples)))) for each in clips]
        inputs = self._extractor(samples, sampling_rate=RATE, return_tensors="pt")
        with without_plans(self.device):
            found = self._network.get_audio_features(**inputs.to(self.device, self._network.dtype))
        lengths = found.attention_mask.sum(1).tolist()
        states = [row[:length] for row, length in zip(found.pooler_output, lengths, strict=True)]
        if not bool(torch.cat(states).isfinite().all()):
            raise LmadaptError(f"'{self.name}' has overflowed. Give --precision float32.")
        return list(map(EncoderOutput, clips, states))

    def decode(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion | None
    ) -> list[Recognised]:
        (found,) = self._searched(outputs, options, [fusion])
        if fusion is None:
            self._say_if_unclear(outputs, found)
        return found

    def decode_both(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion
    ) -> tuple[list[Recognised], list[Recognised]]:
        own, fused = self._searched(outputs, options, [None, fusion])
        self._say_if_unclear(outputs, own)
        return own, fused

    def _say_if_unclear(self, outputs: Sequence[EncoderOutput], found: list[Recognised]) -> None:
        for (clip, _), result in zip(outputs, found, strict=True):
            least = _ENOUGH_SPEECH if result.words else _SOME_SPEECH
            if clip.has_vad and clip.speech_seconds >= least and _is_unclear(result.words):
                notice(
                    f"from {clock_time(clip.start)} to {clock_time(clip.end)} of a recording, "
                    f"'{self.name}' makes out few words or none. It may lack their language."
                )

    @without_autograd
    def _searched(
        self,
        outputs: Sequence[EncoderOutput],
        options: SearchOptions,
        fusions: Sequence[Fusion | None],
    ) -> list[list[Recognised]]:
        """The results under each of the fusions, of which only the last may have a scorer."""
        notes = None
        searched = [*outputs] * len(fusions)
        if (fusion := fusions[-1]) is not None:
            documents = fusion.context_ids.repeat(len(fusions))
            searches = torch.arange(len(documents), device=self.device)
            notes = FusedSearches(
                fusion.scorer, documents, searches >= len(searched) - len(outputs)
            )
        found = self._tokens(searched, options.beam, notes, 0 if options.beam == 1 else _RETRIES)
        results = [
            _recognised(each.clip, own, options) for each, own in zip(searched, found, strict=True)
        ]
        return [results[part] for part in slices(len(results), len(outputs))]

    def _tokens(
        self, outputs: list[EncoderOutput], beam: int, notes: FusedSearches | None, retries: int
    ) -> list[list[TimedToken]]:
        """Searches each clip. Then speech that has no words is searched again, as a clip itself."""
        paths = TransducerSearch(
            self._decoder, [each.states for each in outputs], beam, notes
        ).run()
        pairs = zip(outputs, zip(*paths, strict=True), strict=True)
        found = [self._timed(output.clip, Emissions(*path)) for output, path in pairs]
        gaps = [
            (row, gap)
            for row, (clip, _) in enumerate(outputs)
            if retries and clip.has_vad
            for gap in gaps_in(clip, found[row])
        ]

        @cache
        def encoded(clip: Clip, first: int, end: int) -> EncoderOutput:
            return self.encode([clip.between(first, end)])[0]

        for part in reversed(slices(len(gaps), len(outputs))):  # No batch grows.
            again = [encoded(outputs[row].clip, gap.first, gap.end) for row, gap in gaps[part]]
            rows = from_host([row for row, _ in gaps[part]], self.device)
            fills = self._tokens(again, beam, notes and notes.of_searches(rows), retries - 1)
            for (row, gap), tokens in reversed(list(zip(gaps[part], fills, strict=True))):
                if not _is_unclear(words_of_tokens(tokens)[1]):
                    found[row] = with_gap_filled(found[row], gap, tokens)
        return found

    def _timed(self, clip: Clip, path: Emissions) -> list[TimedToken]:
        """The path's fields are [steps]."""
        written = Emissions(*(column[path.labels != self._decoder.blank] for column in path))
        # A token lasts for its duration, or a frame, but not past the start of the next.
        ends = written.frames + written.durations.clip(min=1)
        ends[:-1] = ends[:-1].clip(max=written.frames[1:])
        tokens = map(
            TimedToken,
            map(self._labels.spellings.__getitem__, written.labels.tolist()),
            (written.frames * self._frame_seconds).clip(max=clip.seconds).tolist(),
            (ends * self._frame_seconds).clip(max=clip.seconds).tolist(),
            written.log_probs.tolist(),
        )
        return list(tokens)


def _recognised(clip: Clip, tokens: list[TimedToken], options: SearchOptions) -> Recognised:
    text, words = words_of_tokens(tokens)
    if not (options.verbatim or has_unspaced_script(text)):
        words = without_hesitations(words, options.language)
        text = " ".join(each.word for each in words)
    if not has_letters(text) or (clip.seconds < _SHORTEST_SECONDS and _is_unclear(words)):
        return NOTHING_SAID
    hypothesis = Hypothesis(text, {"score": sum(token.log_prob for token in tokens)})
    return Recognised((hypothesis,), tuple(_placed(clip, word) for word in words))


def _is_unclear(words: Sequence[TimedWord]) -> bool:
    return not words or sum(each.confidence for each in words) < _LEAST_CONFIDENCE * len(words)


def writable_language(name: str, labels: Labels, language: str) -> str:
    """Its code. A transducer is told no language, but its labels show which scripts it has."""
    code = checked_language(language)
    wordfreq = import_extra("wordfreq", "notes", "telling the language")
    if labels.letters is not None and code in wordfreq.available_languages():
        common = wordfreq.top_n_list(code, _COMMON_WORDS)
        if sum(map(labels.letters.isdisjoint, common)) > len(common) / 2:
            raise LmadaptError(
                f"'{name}' cannot write {language_name(code)}. Try Whisper, the default recogniser."
            )
    return code


def frame_seconds(network: Any, extractor: Any) -> float:
    """The length of one of the encoder's frames."""
    return float(extractor.hop_length * network.config.encoder_config.subsampling_factor / RATE)


def _placed(clip: Clip, word: TimedWord) -> TimedWord:
    return clip.placed(word._replace(end=max(word.end, word.start + _SHORTEST_WORD)))
