"""The options of one call to transcribe."""

from dataclasses import dataclass

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath
from lmadapt_torch.nbest import TranscriptSource, Unit
from lmadapt_torch.search import DecodeRequest, WeightSource
from lmadapt_torch.search.ctc.request import decoding_protocol
from lmadapt_torch.search.ctc.steps import Pruning
from lmadapt_torch.speech.audio import AudioSource
from lmadapt_torch.text import DocNotesSource, Source


@dataclass(frozen=True)
class TranscribeRequest:
    """`lmadapt_torch.transcribe` explains each of these."""

    language: str | None = None
    adapt_to: Source | None = None
    notes_strength: float = 1
    doc_notes: DocNotesSource | None = None
    archive: Source | None = None
    archive_preset: FilePath | None = None
    protocol: str | None = None
    doc_pattern: str | None = None
    doc_map: TranscriptSource | None = None
    references: TranscriptSource | None = None
    tune: AudioSource | None = None
    tune_references: TranscriptSource | None = None
    weights: WeightSource | None = None
    beam: int | None = None
    count: int = 10
    unit: Unit = "words"
    vad: bool = True
    output: FilePath | None = None
    output_format: str | None = None
    resume: bool = False
    report: FilePath | None = None
    save_changes: FilePath | None = None
    apply_all: bool = False

    @property
    def has_notes(self) -> bool:
        return self.adapt_to is not None or self.doc_notes is not None

    def check(self) -> None:
        """Raises on what is wrong whichever the recogniser."""
        DecodeRequest(
            labels=(),
            tune=self.tune,
            tune_references=self.tune_references,
            weights=self.weights,
            count=self.count,
        ).check()
        Pruning.of(1 if self.beam is None else self.beam)
        decoding_protocol(self.protocol, self.has_notes, False, self.archive is not None)
        if self.unit not in ("words", "chars"):
            raise LmadaptError(f"the unit '{self.unit}' is not one of words, chars.")
        if self.tune is not None and self.tune_references is None and self.references is None:
            raise LmadaptError("the audio to tune on has no references. Give --tune-references.")
