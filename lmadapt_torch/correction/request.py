"""The options of one call to correct."""

from dataclasses import dataclass

from lmadapt_torch.adapt.protocols import checked_strength
from lmadapt_torch.archive import Archive
from lmadapt_torch.correction.change_lists import ChangeSource
from lmadapt_torch.correction.weights import CorrectionWeights
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.nbest import TranscriptSource, Unit
from lmadapt_torch.text import DocNotesSource, Source
from lmadapt_torch.transcript.editing import TranscriptsSource


@dataclass(frozen=True)
class CorrectRequest:
    """`lmadapt_torch.correct` explains each of these."""

    adapt_to: Source | None = None
    notes_strength: float = 1
    doc_notes: DocNotesSource | None = None
    archive: Archive | None = None
    doc_pattern: str | None = None
    doc_map: TranscriptSource | None = None
    language: str | None = None
    transcript_format: str | None = None
    references: TranscriptSource | None = None
    unit: Unit = "words"
    tune: TranscriptsSource | None = None
    tune_references: TranscriptSource | None = None
    weights: FilePath | CorrectionWeights | None = None
    apply: ChangeSource | None = None
    apply_all: bool = False
    output: FilePath | None = None
    save_changes: FilePath | None = None
    report: FilePath | None = None

    @property
    def has_notes(self) -> bool:
        return any(each is not None for each in (self.adapt_to, self.doc_notes, self.archive))

    def check(self) -> None:
        if self.apply is None and not self.has_notes:
            raise LmadaptError(
                "there are no notes to correct by. Give --adapt-to, --doc-notes or --archive."
            )
        if self.apply is not None and (self.has_notes or self.tune is not None):
            notice("--apply makes the listed changes alone, so nothing else is looked for.")
        checked_strength(self.notes_strength, self.has_notes)
        if self.unit not in ("words", "chars"):
            raise LmadaptError(f"the unit '{self.unit}' is not one of words, chars.")
        if self.tune is not None and self.tune_references is None and self.references is None:
            raise LmadaptError(
                "the transcripts to tune on have no corrected twins. Give --tune-references."
            )
