"""From recordings to a transcript, with either kind of recogniser."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from lmadapt_torch.files import TextFile
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.files.strings import join_rows, string_array
from lmadapt_torch.nbest import TranscriptSource, read_references, transcript_errors
from lmadapt_torch.nbest.pairing import Pairs
from lmadapt_torch.nbest.reading import documents_of
from lmadapt_torch.nbest.transcripts import of_file, transcript_format
from lmadapt_torch.speech.audio import AudioReader, AudioSource, list_recordings
from lmadapt_torch.speech.ctc_transcription import transcribe_ctc
from lmadapt_torch.speech.pieces import Recordings
from lmadapt_torch.speech.recognisers import CtcRecogniser
from lmadapt_torch.speech.request import TranscribeRequest
from lmadapt_torch.speech.result import Transcribed
from lmadapt_torch.speech.whisper import Whisper
from lmadapt_torch.speech.whisper_transcription import WhisperJob


def recordings_of(
    source: AudioSource,
    recogniser: CtcRecogniser | Whisper,
    references: TranscriptSource | None,
    doc_map: TranscriptSource | None,
    doc_pattern: str | None,
    encoding: str | None,
) -> Recordings:
    """Unless the documents are named, each recording is one."""
    listed = list_recordings(source)
    ids, reader = (
        string_array(listed),
        AudioReader(listed, recogniser.extractor.sampling_rate, recogniser.longest),
    )
    docs = documents_of(ids, "the audio", doc_map, doc_pattern, encoding)
    return Recordings(
        reader,
        ids,
        ids if docs is None else docs,
        None if references is None else _references(references, ids, encoding),
    )


def _references(source: TranscriptSource, ids: pa.Array, encoding: str | None) -> pa.Array:
    """For one recording, the file may simply hold its text."""
    if len(ids) == 1 and isinstance(source, str | os.PathLike) and not is_folder(Path(source)):
        file = TextFile(source, encoding)
        format = transcript_format(file)
        if format in ("srt", "vtt", "whisper") or (
            format is None
            and not re.search(rb"(?m)^%s\s" % re.escape(ids[0].as_py().encode()), file.read().data)
        ):
            texts = of_file(file, format or "lines", True).texts
            return join_rows(texts, np.array([0, len(texts)]))
    return read_references(source, ids, encoding).of(ids, "the audio")


def transcribe_recordings(
    recogniser: CtcRecogniser | Whisper,
    request: TranscribeRequest,
    audio: Recordings,
    dev: Recordings | None,
) -> Transcribed:
    if isinstance(recogniser, Whisper):
        pieces, weights, protocol = WhisperJob(recogniser, request).run(audio, dev)
    else:
        pieces, weights, protocol = transcribe_ctc(recogniser, request, audio, dev)
    count, kept = len(audio.ids), np.flatnonzero(audio.is_read)
    lists = replace(pieces.joined_lists(audio.ids, "the audio"), docs=audio.docs)
    lists = (lists if audio.references is None else replace(lists, refs=audio.references)).select(
        kept
    )
    alone = (
        None
        if pieces.first_pass is None
        else pieces.joined_texts(pieces.first_pass, count).take(kept)
    )
    rates = {}
    if audio.references is not None:
        for name, texts in {"first_pass": alone, "transcribed": lists.best}.items():
            rates[name] = transcript_errors(
                Pairs(lists.refs, texts, False), request.unit, True, recogniser.network.device
            )
    first_pass = (
        None if alone is None else dict(zip(lists.ids.to_pylist(), alone.to_pylist(), strict=True))
    )
    return Transcribed(
        lists,
        first_pass,
        rates,
        weights,
        protocol,
        audio.reader.failed,
        pieces.joined_words(count).take(kept),
    )
