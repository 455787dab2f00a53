"""Transcribing with a CTC recogniser: its scores wait on disk, and each piece is an utterance."""

import tempfile
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import buffers_of, string_array
from lmadapt_torch.nbest.transcripts import row_numbers
from lmadapt_torch.search import DecodingWeights, ScorerSetup
from lmadapt_torch.search.ctc.frames import ScoreSet
from lmadapt_torch.search.ctc.job import Decoding, Speech
from lmadapt_torch.search.ctc.passes import CtcDecoder
from lmadapt_torch.search.ctc.request import decoding_protocol
from lmadapt_torch.speech.pieces import PieceResults, Recordings, no_pieces
from lmadapt_torch.speech.recognisers import CtcRecogniser
from lmadapt_torch.speech.request import TranscribeRequest
from lmadapt_torch.speech.word_frequencies import written_language
from lmadapt_torch.tensors import to_host
from lmadapt_torch.text.normalising import normalise_transcripts

_BEAM = 32
_LANGUAGE_PIECES = 40


def transcribe_ctc(
    recogniser: CtcRecogniser, request: TranscribeRequest, audio: Recordings, dev: Recordings | None
) -> tuple[PieceResults, DecodingWeights, str]:
    """Also the weights and the protocol that were used."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        labels, beam = recogniser.labels, request.beam or _BEAM
        heard = Spooled(recogniser, audio, Path(scratch) / "audio")
        model = request.search_model(
            lambda: request.language or written_language(heard.opening()), labels.marks_words
        )
        given, setup = request.weights, ScorerSetup(model, labels)
        protocol = decoding_protocol(
            request.protocol,
            request.has_notes,
            bool(given.adapted if given else model.has_adapters),
        )
        job = Decoding(
            CtcDecoder(setup, beam),
            protocol,
            *setup.read_notes(request.adapt_to, request.doc_notes),
            request.unit,
        )
        weights = setup.weights(given, has_notes=request.has_notes, adapts=protocol != "static")
        if dev is not None:
            weights = job.tune(
                Spooled(recogniser, dev, Path(scratch) / "dev").whole_recordings(), weights
            )
        recordings, starts, speech = heard.pieces()
        if not len(recordings):
            return no_pieces(), weights, protocol
        found = job.run(speech, weights, request.count, recogniser.frame_rate)
        return (
            PieceResults(recordings, starts, found.lists, found.word_lists, found.greedy_texts),
            weights,
            protocol,
        )


class Spooled:
    """The scores of each piece, in a file of its own."""

    def __init__(self, recogniser: CtcRecogniser, audio: Recordings, folder: Path) -> None:
        self._recogniser, self._audio, self._folder = recogniser, audio, folder
        self._places: list[tuple[int, float]] = []
        self._rest = audio.reader.pieces()
        folder.mkdir()

    def opening(self) -> pa.Array:
        """The recogniser's own text of the first few pieces."""
        self._listen(_LANGUAGE_PIECES)
        best = (np.load(self._path(number)).argmax(1) for number in range(len(self._places)))
        spellings = pa.array(self._recogniser.labels.spellings, pa.large_binary())
        texts = (spellings.take(labels[np.diff(labels, prepend=-1) != 0]) for labels in best)
        return string_array(buffers_of(text)[0].tobytes().decode(errors="ignore") for text in texts)

    def pieces(self) -> tuple[NDArray[np.int64], NDArray[np.float64], Speech]:
        """Each one's recording and start, and all as utterances."""
        self._listen(None)
        places, audio = np.array(self._places).reshape(-1, 2), self._audio
        kept = np.flatnonzero(audio.is_read[places[:, 0].astype(np.int64)])
        recordings, ids = places[kept, 0].astype(np.int64), row_numbers(len(kept))
        scores = ScoreSet(
            "the audio", ids.to_pylist(), [(self._path(number), None) for number in kept.tolist()]
        )
        return (
            recordings,
            places[kept, 1],
            Speech(scores, ids, audio.docs.take(recordings), None, audio.ids.take(recordings)),
        )

    def whole_recordings(self) -> Speech:
        """An utterance for each, since a reference cannot be cut where the audio is."""
        recordings, _, pieces = self.pieces()
        audio, (heard, firsts) = self._audio, np.unique(recordings, return_index=True)
        ids, places = audio.ids.take(heard), []
        for number, (first, last) in enumerate(pairwise([*firsts, len(recordings)])):
            places.append(self._folder / f"whole-{number}.npy")
            np.save(
                places[-1],
                np.concatenate([scores for _, scores in pieces.scores.read(range(first, last))]),
            )
        if not places:
            raise LmadaptError("the audio to tune on holds no sound.")
        references = (
            None
            if audio.references is None
            else normalise_transcripts(audio.references.take(heard))
        )
        return Speech(
            ScoreSet("the audio to tune on", ids.to_pylist(), [(path, None) for path in places]),
            ids,
            audio.docs.take(heard),
            references,
        )

    def _listen(self, count: int | None) -> None:
        for piece in islice(self._rest, count):
            np.save(
                self._path(len(self._places)),
                to_host(self._recogniser.log_probs(piece.samples).half()),
            )
            self._places.append((piece.recording, piece.start))

    def _path(self, number: int) -> Path:
        return self._folder / f"{number}.npy"
