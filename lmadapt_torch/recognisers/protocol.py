"""What the transcriber asks of a recogniser."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from lmadapt_torch.recognisers.audio.clips import Clip
from lmadapt_torch.search import DecodingWeights, Scorer, ScorerSetup, SearchModel
from lmadapt_torch.tensors import from_host, take
from lmadapt_torch.transcript import Hypothesis, TimedWord


class EncoderOutput(NamedTuple):
    clip: Clip
    states: Tensor  # [frames, size]; of a CTC model, the log probabilities of its labels


class SearchOptions(NamedTuple):
    language: str | None
    beam: int
    n_best: int = 1  # the most hypotheses to return
    verbatim: bool = False  # whether a transducer's hesitations stay


class Fusion(NamedTuple):
    """The scorer for shallow fusion in one batch of clips."""

    setup: ScorerSetup
    scorer: Scorer
    context_ids: Tensor  # [clips] which of the scorer's sets of notes each has

    def of_clips(self, rows: Sequence[int]) -> "Fusion":
        indices = from_host(list(rows), self.context_ids.device)
        return self._replace(context_ids=take(self.context_ids, indices))


class Recognised(NamedTuple):
    """The result for one clip."""

    hypotheses: tuple[Hypothesis, ...]  # best first; none if nothing is said
    words: tuple[TimedWord, ...]  # of the best, with times in the recording

    @property
    def text(self) -> str:
        return self.hypotheses[0].text if self.hypotheses else ""


NOTHING_SAID = Recognised((), ())


class Needs(NamedTuple):
    """What a family of recognisers asks of the steps around it."""

    speech_only: bool  # It writes fluent text over noise, so its clips must have none.
    samples: bool  # A second search reads a clip's samples, and not only the encoder's output.
    static_model: bool  # Its text gains from a language model, even without notes.
    only_terms: bool  # Of a first pass or an archive it takes the terms, and no n-grams.
    merging: bool  # A search with notes only proposes changes to its own text.
    weights: DecodingWeights | None  # These take the place of a model's default weights.


class Recogniser(Protocol):
    """No method changes it, so calls may come in any order and from any thread."""

    name: str
    device: torch.device
    max_seconds: float  # of a clip
    default_beam: int
    protocols: tuple[str, ...]
    score_names: tuple[str, ...]  # of its hypotheses
    has_frame_scores: bool  # whether `encode` gives the log probabilities of labels, as for CTC
    needs: Needs
    is_multilingual: bool  # whether each recording may have a language of its own
    default_language: str | None  # if it was trained or loaded for one
    translates_into: str | None  # the language that it writes, if not the one that is spoken

    def language_code(self, language: str) -> str:
        """Its code for a user's name of a language. It raises if it cannot transcribe that."""

    def detect_language(self, outputs: Sequence[EncoderOutput], usual: str | None) -> str:
        """The language of some clips of one recording. `usual` is that of the others.

        A multilingual recogniser raises if it cannot make out their speech.
        """

    def has_spaces(self, language: str) -> bool:
        """Whether its text parts words, so that a model of words can score it."""

    def batch_sizes(self, beam: int) -> tuple[int, int]:
        """How many clips to encode, and how many to decode, at once on its device."""

    def scorer_setup(self, model: SearchModel, weights: DecodingWeights | None) -> ScorerSetup:
        """Matches a language model to its labels."""

    def encode(self, clips: Sequence[Clip]) -> list[EncoderOutput]:
        """Runs the acoustic model, whose output any number of searches can then use."""

    def decode(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion | None
    ) -> list[Recognised]:
        """Searches for each clip's text; without `fusion`, for the recogniser's own."""

    def decode_both(
        self, outputs: Sequence[EncoderOutput], options: SearchOptions, fusion: Fusion
    ) -> tuple[list[Recognised], list[Recognised]]:
        """The recogniser's own texts, and those under `fusion`. The searches may share work."""
