"""From audio and notes to a transcript."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Unpack

import torch

from lmadapt_torch.api.loading import load
from lmadapt_torch.api.model import Model, static_model
from lmadapt_torch.errors import logger, suppress_notices
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.nbest import TranscriptSource, Unit
from lmadapt_torch.ngram import Spelling
from lmadapt_torch.search import DecodeRequest, SearchModel, WeightSource
from lmadapt_torch.search.ctc.steps import Pruning
from lmadapt_torch.search.weights import read_weights
from lmadapt_torch.speech import (
    DEFAULT_RECOGNISER,
    AudioSource,
    Transcribed,
    TranscribeRequest,
    frequency_model,
    list_recordings,
    load_recogniser,
    recordings_of,
    transcribe_recordings,
)
from lmadapt_torch.tensors import Device, choose_device
from lmadapt_torch.text import (
    DocNotesSource,
    Reading,
    ReadOptions,
    Source,
    Tokenizer,
    read_documents,
)
from lmadapt_torch.text.sources import source_items


def transcribe(
    audio: AudioSource,
    *,
    model: Model | FilePath | None = None,
    recogniser: FilePath = DEFAULT_RECOGNISER,
    language: str | None = None,
    adapt_to: Source | None = None,
    notes_strength: float = 1,
    doc_notes: DocNotesSource | None = None,
    protocol: str | None = None,
    doc_pattern: str | None = None,
    doc_map: TranscriptSource | None = None,
    references: TranscriptSource | None = None,
    tune: AudioSource | None = None,
    tune_references: TranscriptSource | None = None,
    weights: WeightSource | None = None,
    beam: int | None = None,
    count: int = 10,
    blank: str | int | None = None,
    unit: Unit = "words",
    device: Device | None = None,
    **reading: Unpack[Reading],
) -> Transcribed:
    """With a Hugging Face CTC or Whisper model.

    Without `model`, word frequencies stand in for one.
    """
    encoding = ReadOptions(**reading).encoding
    target = (
        model.core.device if isinstance(model, Model) and device is None else choose_device(device)
    )
    DecodeRequest(
        (), tune=tune, tune_references=tune_references, weights=weights, count=count
    ).check()
    Pruning.of(1 if beam is None else beam)
    list_recordings(audio)
    given = (
        None
        if model is None
        else model.to(target)
        if isinstance(model, Model)
        else load(model, device=target, encoding=encoding)
    )

    def search_model(spoken: Callable[[], str], of_words: bool) -> SearchModel:
        chosen = given or frequency_background(spoken(), of_words, target)
        return chosen._search(reading, notes_strength, adapt_to or doc_notes)

    if adapt_to is not None:  # a fault in the notes shows before any audio is heard
        with suppress_notices():
            adapt_to = _checked_notes(adapt_to, ReadOptions(**reading, is_notes=True))
    start = None if weights is None else read_weights(weights, encoding)
    request = TranscribeRequest(
        search_model,
        given is not None,
        language,
        adapt_to,
        doc_notes,
        protocol,
        start,
        beam,
        count,
        unit,
    )
    loaded = load_recogniser(recogniser, target, blank)
    read = partial(
        recordings_of,
        recogniser=loaded,
        doc_map=doc_map,
        doc_pattern=doc_pattern,
        encoding=encoding,
    )
    dev = None if tune is None else read(tune, references=tune_references or references)
    return transcribe_recordings(loaded, request, read(audio, references=references), dev)


def _checked_notes(source: Source, options: ReadOptions) -> Source:
    items = source_items(source)
    if all(isinstance(item, Path) and can_be_read_twice(item) for item in items):
        read_documents(items, options)
    return items


def frequency_background(language: str, of_words: bool, device: torch.device) -> Model:
    logger.info(f"the background is the word frequencies of '{language}'")
    background, vocabulary = frequency_model(language, of_words, device)
    tokenizer = Tokenizer("whitespace" if of_words else "chars")
    return static_model(background, vocabulary, tokenizer, Spelling(), from_arpa=False)
