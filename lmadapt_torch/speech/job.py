"""All that a call reads and checks before it needs the recogniser."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from lmadapt_torch.adapt.evidence.note_set import check_note_ids
from lmadapt_torch.adapt.protocols import checked_strength
from lmadapt_torch.archive import Archive
from lmadapt_torch.correction.change_lists import check_table_output
from lmadapt_torch.errors import import_extra
from lmadapt_torch.files import checked_output
from lmadapt_torch.files.overwriting import (
    Input,
    inputs_among,
    refuse_overwriting,
    refuse_same_outputs,
)
from lmadapt_torch.search import DecodingWeights, SearchModel
from lmadapt_torch.search.weights import read_weights
from lmadapt_torch.speech.audio.sources import AudioSource, MediaFile
from lmadapt_torch.speech.audio.vad import check_vad
from lmadapt_torch.speech.output import Output
from lmadapt_torch.speech.recording_set import RecordingSet
from lmadapt_torch.speech.request import TranscribeRequest
from lmadapt_torch.text import (
    Documents,
    ReadOptions,
    TextEncoder,
    read_doc_notes,
)


@dataclass(frozen=True)
class Job:
    request: TranscribeRequest
    audio: RecordingSet
    dev: RecordingSet | None  # to tune on
    model: SearchModel | None  # the user's; else word frequencies stand in
    reading: ReadOptions
    shared_notes: Documents | None
    notes_by_id: Documents | None
    weights: DecodingWeights | None  # the user's, or tuned ones
    output: Output | None
    archive: Archive | None = None

    @staticmethod
    def of(
        source: AudioSource,
        request: TranscribeRequest,
        model: SearchModel | None,
        reading: ReadOptions,
        archive: Archive | None = None,
    ) -> "Job":
        request.check()
        import_extra("av", "audio", "transcribing")  # or each recording would fail for it
        if request.vad:
            check_vad()
        strength = checked_strength(
            request.notes_strength, request.has_notes or archive is not None
        )
        request = replace(request, notes_strength=strength)
        audio = RecordingSet.of(source, request.references, request, reading.encoding)
        dev = None
        if request.tune is not None:
            references = request.tune_references or request.references
            dev = RecordingSet.of(request.tune, references, request, reading.encoding)
        sets = [audio] if dev is None else [audio, dev]

        output = None
        if request.output is not None:
            output = Output.of(request.output, request.output_format, list(audio.recordings))
        written = [] if output is None else list(output.files())
        written += filter(None, map(checked_output, (request.report, request.save_changes)))
        if written:
            refuse_same_outputs(written)
            refuse_overwriting(written, _inputs(request, sets))
        if request.save_changes is not None:
            check_table_output(Path(request.save_changes))

        encoder = model.encoder if model else TextEncoder.for_reading(reading)
        shared = None if request.adapt_to is None else encoder.read_notes(request.adapt_to)
        by_id = None if request.doc_notes is None else read_doc_notes(request.doc_notes, encoder)
        if by_id is not None:
            for each in sets:
                check_note_ids(by_id, each.ids, each.docs)
        weights = (
            None if request.weights is None else read_weights(request.weights, reading.encoding)
        )
        if archive is not None:
            archive.open()
        return Job(
            request=request,
            audio=audio,
            dev=dev,
            model=model,
            reading=reading,
            shared_notes=shared,
            notes_by_id=by_id,
            weights=weights,
            output=output,
            archive=archive,
        )

    @property
    def notes(self) -> list[Documents]:
        return [each for each in (self.shared_notes, self.notes_by_id) if each is not None]

    @property
    def has_notes(self) -> bool:
        """Whether it has notes, or will have from its archive."""
        return bool(self.notes) or self.archive is not None

    @property
    def known_text(self) -> list[Documents]:
        """Its notes, and a sample of those that it may find."""
        return self.notes + ([] if self.archive is None else [self.archive.sample])


def _inputs(request: TranscribeRequest, sets: list[RecordingSet]) -> Iterator[Input]:
    recordings = (recording for each in sets for recording in each.recordings.values())
    return inputs_among(
        *(each.path for each in recordings if isinstance(each, MediaFile)),
        request.adapt_to,
        request.doc_notes,
        request.archive,
        request.doc_map,
        request.references,
        request.tune_references,
        request.weights,
    )
