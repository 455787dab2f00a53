"""All that a call reads and checks before it needs the recogniser."""

from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow.compute as pc
import torch

from lmadapt_torch.errors import LmadaptError, import_extra, leave_out
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.nbest.lists import check_list_size
from lmadapt_torch.notes.preparing import Notes
from lmadapt_torch.progress import progress
from lmadapt_torch.recognisers.audio.sources import (
    AudioSource,
    MediaFile,
    Recording,
    list_recordings,
)
from lmadapt_torch.recognisers.audio.vad import check_vad
from lmadapt_torch.search import DecodingWeights, SearchModel
from lmadapt_torch.search.ctc.steps import Pruning
from lmadapt_torch.search.weights import read_weights
from lmadapt_torch.tasks.inputs import Request, RevisionRequest, Utterances
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.tasks.transcribe.output import Output


@dataclass(frozen=True, kw_only=True)
class TranscribeRequest(RevisionRequest):
    beam: int | None = None
    count: int = 10
    vad: bool = True
    verbatim: bool = False
    output_format: str | None = None
    resume: bool = False

    def check(self) -> None:
        super().check()
        self.check_one_source_of_weights()
        self.search_protocol(adapts_by_default=False)
        check_list_size(self.count)
        Pruning.of(1 if self.beam is None else self.beam)
        import_extra("av", "audio", "transcribing")  # Or else each recording would fail for it.
        if self.vad:
            check_vad()


@dataclass(frozen=True)
class RecordingSet(Utterances):
    """Each recording is its own document, unless documents are named."""

    recordings: dict[str, Recording]  # by id
    seconds: dict[str, float]  # by id, of those that can be read; 0 if not known
    unreadable: dict[str, str]  # by id, why not

    @staticmethod
    def of(source: AudioSource, request: Request, *, to_tune_on: bool = False) -> "RecordingSet":
        """Opens each recording, and gives a notice of any that cannot be read."""
        recordings = list_recordings(source)
        name = "the audio to tune on" if to_tune_on else "the audio"
        listed = request.utterances(string_array(recordings), name, to_tune_on=to_tune_on)
        listed = replace(listed, docs=pc.coalesce(listed.docs, listed.ids))
        seconds = {}
        unreadable: dict[str, str] = {}
        for key, recording in progress(recordings.items(), "checking"):
            try:
                seconds[key] = recording.seconds()
            except LmadaptError as error:
                leave_out(key, error, unreadable, len(recordings))
        return RecordingSet(
            **vars(listed), recordings=recordings, seconds=seconds, unreadable=unreadable
        )

    @cached_property
    def rows(self) -> dict[str, int]:
        """By id, each one's place in `docs` and `references`."""
        return {name: row for row, name in enumerate(self.recordings)}


@dataclass(frozen=True)
class Job:
    request: TranscribeRequest
    audio: RecordingSet
    dev: RecordingSet | None  # to tune on
    model: SearchModel | None  # the user's; else word frequencies stand in
    notes: Notes
    weights: DecodingWeights | None  # the user's, or tuned ones
    output: Output | None

    @staticmethod
    def of(
        source: AudioSource,
        request: TranscribeRequest,
        model: TrainedModel | None,
        device: torch.device,
    ) -> "Job":
        audio = RecordingSet.of(source, request)
        dev = (
            None
            if request.tune is None
            else RecordingSet.of(request.tune, request, to_tune_on=True)
        )
        sets = [audio] if dev is None else [audio, dev]
        output = None
        if request.output is not None:
            output = Output.of(request.output, request.output_format, list(audio.recordings))
        recordings = (recording for each in sets for recording in each.recordings.values())
        media = (each.path for each in recordings if isinstance(each, MediaFile))
        request.check_outputs([] if output is None else output.files(), *media)
        notes = request.notes(model, device, request.output)
        for each in sets:
            notes.check_ids(each.ids, each.docs)
        weights = (
            None if request.weights is None else read_weights(request.weights, request.encoding)
        )
        if notes.archive is not None:
            notes.archive.open()
        search_model = None if model is None else request.search_model(model)
        return Job(request, audio, dev, search_model, notes, weights, output)
