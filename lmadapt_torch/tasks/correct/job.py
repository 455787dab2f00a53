"""One call to correct, from reading its inputs to writing its outputs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import torch

from lmadapt_torch.correction import Correctors
from lmadapt_torch.correction.fitting import Examples, tuned_judge
from lmadapt_torch.correction.judge import Judge
from lmadapt_torch.correction.safety import Caution
from lmadapt_torch.correction.tuning import examples_of
from lmadapt_torch.correction.weights import CorrectionWeights, default_weights
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.notes.archive.found import Retrieved
from lmadapt_torch.search.word_frequencies import shared_frequencies
from lmadapt_torch.tasks.change_tables import Changes, ChangeSource, Correction
from lmadapt_torch.tasks.correct.applying import read_changes
from lmadapt_torch.tasks.correct.result import Corrected, output_paths
from lmadapt_torch.tasks.correct.stories import NoteSource, Story, TranscriptSet
from lmadapt_torch.tasks.inputs import RevisionRequest
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.tasks.reports.changes import write_changes_report
from lmadapt_torch.transcript.editing import TranscriptsSource, read_editables
from lmadapt_torch.transcript.scoring.error_rates import plain_error_rates

_FEW_EXAMPLES = 20  # of changes that mend errors


@dataclass(frozen=True, kw_only=True)
class CorrectRequest(RevisionRequest):
    transcript_format: str | None = None
    apply: ChangeSource | None = None

    def check(self) -> None:
        super().check()
        if self.apply is None and not self.has_notes:
            raise LmadaptError(
                "there are no notes to correct by. Give --adapt-to, --doc-notes or --archive."
            )
        if self.apply is not None and (self.has_notes or self.tune is not None):
            notice("--apply makes the listed changes alone, so nothing else is looked for.")


def run_correction(
    source: TranscriptsSource,
    request: CorrectRequest,
    model: TrainedModel | None,
    device: torch.device,
) -> Corrected:
    failed: dict[str, str] = {}
    transcripts = _read(source, request, failed)
    dev = None if request.tune is None else _read(request.tune, request, None)
    outputs = [] if request.output is None else output_paths(request.output, transcripts.files)
    files = [*transcripts.files, *(dev.files if dev else ())]
    request.check_outputs(outputs, request.apply, *(each.path for each in files))
    weights = CorrectionWeights.load(request.weights or default_weights(), request.encoding)
    languages: dict[str, str | None] = dict.fromkeys(transcripts.tracks)
    retrieved: Retrieved | None = None
    changes: Changes = {name: [] for name in transcripts.tracks}
    suggestions: Changes = {name: [] for name in transcripts.tracks}
    if request.apply is not None:
        changes = read_changes(
            request.apply, transcripts.tracks, request.encoding, apply_all=request.apply_all
        )
    else:
        given = request.notes(model, device, source, request.tune, request.output)
        search_model = None if model is None else model.search_model(request.reading)
        correctors = Correctors(given.known_text, shared_frequencies(device), search_model)
        notes = NoteSource(given, correctors, request.language)
        if dev is not None:
            weights = _tuned(weights, dev, notes, device)
        judge = weights.judge(device)
        for story in notes.stories(transcripts, "correcting"):
            languages |= {track.id: story.corrector.language.code for track in story.group.tracks}
            for name, change, is_applied in _corrections(story, judge, request.caution):
                (changes if is_applied else suggestions)[name].append(change)
        if request.archive is not None:
            retrieved = {name: notes.retrieved.get(name, []) for name in transcripts.tracks}
    result = Corrected(
        changes=_writable(changes, transcripts),
        suggestions=suggestions,
        languages=languages,
        error_rates={},
        failed=failed,
        retrieved=retrieved,
        weights=weights,
        _files=transcripts.files,
    )
    if (references := transcripts.utterances.references) is not None:
        texts = {"first_pass": result.first_pass.values(), "corrected": result.texts.values()}
        result = replace(
            result, error_rates=plain_error_rates(references, texts, request.unit, device)
        )
    if request.output is not None:
        result.save(request.output)
    if request.save_changes is not None:
        result.save_changes(request.save_changes)
    if request.report is not None:
        write_changes_report(Path(request.report), result, result.excerpts(), is_transcribed=False)
    return result


def _read(
    source: TranscriptsSource, request: CorrectRequest, failed: dict[str, str] | None
) -> TranscriptSet:
    """Files that cannot be read are noted in `failed`. Those to tune on have none, and raise."""
    files = read_editables(source, request.transcript_format, request.encoding, failed)
    for each in files:
        if each.path is not None and not any(track.lines for track in each.tracks):
            notice(f"{each.path} has no words, and so stays as it is.")
    ids = string_array(track.id for each in files for track in each.tracks)
    name = "the transcripts to tune on" if failed is None else "the transcripts"
    return TranscriptSet(files, request.utterances(ids, name, to_tune_on=failed is None))


def _corrections(
    story: Story, judge: Judge, caution: Caution
) -> Iterator[tuple[str, Correction, bool]]:
    """Yields each with the id of its transcript, and whether it is applied."""
    group, (start, end), corrector = story
    (replacements,) = corrector.replacements([group.draft.part(start, end)], judge, caution)
    for track, found in group.by_track([each.moved(start) for each in replacements]):
        if track.can_take(found.edit):
            note, source = corrector.terms.note(found.term)
            change = Correction.of(track, found.edit, note, source, found.confidence)
            yield track.id, change, found.is_applied


def _writable(changes: Changes, transcripts: TranscriptSet) -> Changes:
    """The changes, without those whose letters the encoding of their file lacks."""
    kept: Changes = {}
    for file in transcripts.files:
        lacking = []
        for track in file.tracks:
            own = changes[track.id]
            kept[track.id] = [each for each in own if file.source.can_hold(each.new)]
            lacking += [each.new for each in own if not file.source.can_hold(each.new)]
        if lacking:
            notice(
                f"{file.path} is in {file.source.encoding}, which cannot write '{lacking[0]}', so "
                f"{len(lacking)} change(s) are not made. Save it as UTF-8."
            )
    return kept


def _tuned(
    start: CorrectionWeights, dev: TranscriptSet, notes: NoteSource, device: torch.device
) -> CorrectionWeights:
    assert dev.utterances.references is not None
    references = dict(zip(dev.tracks, dev.utterances.references.to_pylist(), strict=True))
    judge = start.judge(device)
    parts: list[Examples] = []
    for group, span, corrector in notes.stories(dev, "tuning"):
        reference = "\n".join(references[track.id] for track in group.tracks)
        parts += examples_of(corrector, group.draft, reference, judge.first.features, span)
    if not parts:
        raise LmadaptError("nothing in the transcripts to tune on is like a term of their notes.")
    examples = Examples.concatenate(parts)
    if (n_good := int(examples.is_good.sum())) < _FEW_EXAMPLES:
        notice(
            f"the notes can mend only {n_good} error(s) in the transcripts to tune on, so "
            "tuning learns little."
        )
    tuned_on = f"{start.fitted_on} Tuned on {len(dev.tracks):,} more transcript(s).".strip()
    return CorrectionWeights.of(tuned_judge(judge, examples), tuned_on)
