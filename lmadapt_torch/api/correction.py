"""From a finished transcript and notes to a better transcript."""

from typing import Unpack

from lmadapt_torch.api.model import Model
from lmadapt_torch.corpora.options import Reading
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.correction import CorrectionWeights
from lmadapt_torch.files import FilePath
from lmadapt_torch.limits import Unit
from lmadapt_torch.notes.reading import DocNotesSource
from lmadapt_torch.tasks.change_tables import ChangeSource
from lmadapt_torch.tasks.correct.job import CorrectRequest, run_correction
from lmadapt_torch.tasks.correct.result import Corrected
from lmadapt_torch.tasks.loading import model_and_device
from lmadapt_torch.tensors import Device
from lmadapt_torch.transcript.editing import TranscriptsSource
from lmadapt_torch.transcript.references import TranscriptSource


def correct(
    transcripts: TranscriptsSource,
    *,
    adapt_to: Source | None = None,
    notes_strength: float = 1,
    doc_notes: DocNotesSource | None = None,
    archive: Source | None = None,
    archive_preset: FilePath | None = None,
    doc_pattern: str | None = None,
    doc_map: TranscriptSource | None = None,
    model: Model | FilePath | None = None,
    language: str | None = None,
    transcript_format: str | None = None,
    references: TranscriptSource | None = None,
    unit: Unit = "words",
    tune: TranscriptsSource | None = None,
    tune_references: TranscriptSource | None = None,
    weights: FilePath | CorrectionWeights | None = None,
    apply: ChangeSource | None = None,
    apply_all: bool = False,
    output: FilePath | None = None,
    save_changes: FilePath | None = None,
    report: FilePath | None = None,
    device: Device | None = None,
    **reading: Unpack[Reading],
) -> Corrected:
    """Corrects the names and terms in any recogniser's transcripts, by notes and without audio.

    Args:
        transcripts: A file or folder, or a list of `Path`s; or texts, by id or in a list.
        adapt_to: Notes for all transcripts: files, folders, or a list of texts. A path may be
            marked as a `TermList` or as `Prose`.
        notes_strength: It multiplies the odds by which a change is applied, and not only
            suggested: below 1 is more careful, and above it is bolder.
        doc_notes: Notes by the id of a transcript or document: a mapping, JSON Lines or a folder.
        archive: Your documents, or any corpus: files, folders, or a list of texts. Those that are
            most like a transcript serve as notes. Its index is kept in your cache folder.
        archive_preset: A preset or a config file, whose ranker and confidence filter search the
            archive. By default the model's config.
        doc_pattern: A regular expression that finds the document in a transcript's id.
        doc_map: The document of each id.
        model: A language model, or its path, to judge contexts beside word frequencies.
        language: A code such as "de". By default it is told from each transcript.
        transcript_format: As for `--transcript-format`. By default it is told from each file, and a
            string is plain text.
        references: True transcripts by id, or the one transcript's, to count errors by.
        unit: What errors are counted in: "words" or "chars".
        tune: Other transcripts of the same recogniser, to fit the weights on.
        tune_references: Those as a person has corrected them, if `references` lacks them.
        weights: A saved file, or an earlier result's. By default those that lmadapt ships.
        apply: Changes to make, in place of looking for any: a table from `save_changes`, or some
            of an earlier result's `changes` and `suggestions`.
        apply_all: Whether the suggestions are applied too, even those that may alter the meaning.
        output: A file to write, in the form that was read; or a folder, for several.
        save_changes: A table to write, with a row for each change and suggestion.
        report: A page to write, which shows each change and the note behind it.
        device: Such as "cpu" or "cuda:1". By default the model's, or CUDA if there is one.
        reading: How notes are read; see `Reading`. The `encoding` is that of the transcripts too.

    Returns:
        `.texts`, `.first_pass`, `.changes`, `.suggestions` and `.languages`, all by id; `.failed`,
        `.weights`, `.retrieved`, the rates of `correct --json`, `.contents` as they would be
        written, `.save(path)` and `.save_changes(path)`.
    """
    request = CorrectRequest.of(locals())
    return run_correction(transcripts, request, *model_and_device(model, device, request.encoding))
