"""Decoding one utterance or recording as its frames come."""

import re

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.files.strings import string_array
from lmadapt_torch.search.ctc.beam_search import BeamSearch
from lmadapt_torch.search.ctc.frames import Array, as_matrix
from lmadapt_torch.search.ctc.passes import CONFIDENCE_LIST, CtcDecoder, Decodes, timed_words
from lmadapt_torch.search.ctc.spelling_out import spelled_bytes
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.tasks.decode.job import DecodeRequest, ctc_decoder
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.transcript import TimedWord

_CONTINUATION_BYTES = bytes(range(0x80, 0xC0))  # of UTF-8


class _SettledText:
    """The start of a text, as bytes come in. They may end within a word or a character."""

    def __init__(self) -> None:
        self.n_parts = 0
        self._text = ""
        self._rest = b""  # from its last byte that begins a character and is no space

    def append(self, data: bytes) -> None:
        data = self._rest + data
        cut = len(data.rstrip(b" ").rstrip(_CONTINUATION_BYTES)[:-1])
        self._text += _readable(data[:cut])
        self._rest = data[cut:]
        self.n_parts += 1

    def followed_by(self, data: bytes) -> str:
        return (self._text + _readable(self._rest + data)).strip(" ")


def _readable(data: bytes) -> str:
    return re.sub(" +", " ", data.decode(errors="replace"))


class LiveDecoder:
    """A streaming CTC decoder, made by `Model.decoder`.

    However the frames are cut into chunks, the result is the same.
    """

    def __init__(self, model: TrainedModel, request: DecodeRequest) -> None:
        self._model = request.search_model(model)
        self._notes = request.notes(model, model.core.device)
        self._request = request
        self._labels = request.labels_for(model)
        self._started: tuple[CtcDecoder, Scorer] | None = None
        self._search: BeamSearch | None = None
        self._n_frames = 0
        self._settled = _SettledText()
        if self._labels.blank is not None and not self._labels.piece_model:  # else frames must tell
            self._start(torch.zeros(0))

    def feed(self, frames: Array) -> str:
        """Takes in more frames.

        Args:
            frames: The recogniser's scores [frames, labels].

        Returns:
            The best text so far, which may yet change.
        """
        name = "this chunk"
        scores = as_matrix(frames, name)
        if scores.numel():
            decoder, search = self._start(scores)
            steps = decoder.steps(search.scorer, [(name, scores)])
            search.feed(steps._replace(frames=steps.frames + self._n_frames), steps.lengths * 0)
            self._n_frames += len(scores)
        return self._best_text() if self._n_frames else ""

    def finish(self) -> list[TimedWord]:
        """Ends the utterance. The next frames begin a new one.

        Returns:
            Its words as `(word, start, end, confidence)`, with times from the first frame.
        """
        words = []
        if self._n_frames:
            timed = timed_words(self._found(), string_array([""]), self._request.frame_rate)
            words = timed[0].as_py()
        self._search = None
        self._n_frames = 0
        self._settled = _SettledText()
        return [TimedWord(**word) for word in words]

    def _start(self, scores: Tensor) -> tuple[CtcDecoder, BeamSearch]:
        if self._started is None:
            request = self._request
            decoder = ctc_decoder(self._model, self._labels, [("this chunk", scores)], request.beam)
            self._started = decoder, decoder.setup.scorer_for_notes(self._notes, request.weights)
        decoder, scorer = self._started
        if self._search is None:
            self._search = decoder.search(scorer, scorer.documents([None]), CONFIDENCE_LIST)
        return decoder, self._search

    def _best_text(self) -> str:
        """The best text so far. Only what may yet change is spelled out again."""
        decoder, search = self._start(torch.zeros(0))
        labels = decoder.setup.labels
        settled = self._settled
        for alignment in search.settled[settled.n_parts :]:
            settled.append(spelled_bytes(alignment, labels)[0].tobytes())
        return settled.followed_by(
            b"".join(map(labels.spellings.__getitem__, search.unsettled_best()))
        )

    def _found(self) -> Decodes:
        decoder, search = self._start(torch.zeros(0))
        return decoder.decodes(search.result()[0], np.zeros(1, np.int64))
