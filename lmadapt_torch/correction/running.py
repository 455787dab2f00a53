"""One call to correct, from reading its inputs to writing its outputs."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from lmadapt_torch.archive import Retrieved
from lmadapt_torch.correction.applying import read_changes
from lmadapt_torch.correction.caution import Caution
from lmadapt_torch.correction.change_lists import Changes, Correction, check_table_output
from lmadapt_torch.correction.fitting import Examples, tuned_judge
from lmadapt_torch.correction.groups import TranscriptSet
from lmadapt_torch.correction.judge import Judge
from lmadapt_torch.correction.note_source import NoteSource, Story
from lmadapt_torch.correction.output import output_paths
from lmadapt_torch.correction.request import CorrectRequest
from lmadapt_torch.correction.result import Corrected
from lmadapt_torch.correction.tuning import examples_of
from lmadapt_torch.correction.weights import CorrectionWeights, read_weights
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import checked_output
from lmadapt_torch.files.overwriting import inputs_among, refuse_overwriting, refuse_same_outputs
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.nbest.error_rates import plain_error_rates
from lmadapt_torch.nbest.transcripts import references_for
from lmadapt_torch.search import SearchModel
from lmadapt_torch.search.word_frequencies import WordFrequencies
from lmadapt_torch.text import ReadOptions
from lmadapt_torch.transcript.editing import TranscriptsSource, read_editables

_FEW_EXAMPLES = 20  # of changes that mend errors


def run_correction(
    source: TranscriptsSource,
    request: CorrectRequest,
    model: SearchModel | None,
    reading: ReadOptions,
    frequencies: WordFrequencies,
) -> Corrected:
    request.check()
    encoding = reading.encoding
    failed: dict[str, str] = {}
    transcripts = _read(source, request, encoding, failed)
    dev = None if request.tune is None else _read(request.tune, request, encoding)
    _check_outputs(request, transcripts, dev)
    references = None
    if request.references is not None:
        references = references_for(
            request.references, transcripts.ids, "the transcripts", encoding
        )
    weights = read_weights(request.weights, encoding)
    languages: dict[str, str | None] = dict.fromkeys(transcripts.tracks)
    retrieved: Retrieved | None = None

    suggestions: Changes = {name: [] for name in transcripts.tracks}
    if request.apply is not None:
        changes = read_changes(
            request.apply, transcripts.tracks, encoding, apply_all=request.apply_all
        )
    else:
        notes = NoteSource.of(request, model, reading, frequencies)
        if dev is not None:
            weights = _tuned(weights, dev, notes, encoding)
        judge = weights.judge(frequencies.device)
        caution = Caution(request.notes_strength, request.apply_all)
        changes = {name: [] for name in transcripts.tracks}
        for story in notes.stories(transcripts, "correcting"):
            languages |= {track.id: story.corrector.language.code for track in story.group.tracks}
            for name, change, is_applied in _corrections(story, judge, caution):
                (changes if is_applied else suggestions)[name].append(change)
        if request.archive is not None:
            retrieved = {name: notes.retrieved.get(name, []) for name in transcripts.tracks}

    changes = _writable(changes, transcripts)
    result = Corrected(
        changes=changes,
        suggestions=suggestions,
        languages=languages,
        weights=weights,
        error_rates={},
        _files=transcripts.files,
        retrieved=retrieved,
        failed=failed,
    )
    if references is not None:
        outputs = {"first_pass": result.first_pass, "corrected": result.texts}
        texts = {name: string_array(each.values()) for name, each in outputs.items()}
        rates = plain_error_rates(references, texts, request.unit, frequencies.device)
        result = replace(result, error_rates=rates)
    if request.output is not None:
        result.save(request.output)
    if request.save_changes is not None:
        result.save_changes(request.save_changes)
    return result


def _read(
    source: TranscriptsSource,
    request: CorrectRequest,
    encoding: str | None,
    failed: dict[str, str] | None = None,
) -> TranscriptSet:
    files = read_editables(source, request.transcript_format, encoding, failed)
    for each in files:
        if each.path is not None and not any(track.lines for track in each.tracks):
            notice(f"{each.path} has no words, and so stays as it is.")
    return TranscriptSet.of(files, request, encoding)


def _check_outputs(
    request: CorrectRequest, transcripts: TranscriptSet, dev: TranscriptSet | None
) -> None:
    written: list[Path] = list(
        filter(None, map(checked_output, (request.save_changes, request.report)))
    )
    if request.output is not None:
        written += output_paths(request.output, transcripts.files)
    refuse_same_outputs(written)
    files = [each.path for each in (*transcripts.files, *(dev.files if dev else ()))]
    others = [request.adapt_to, request.doc_notes, request.doc_map, request.references]
    others += [request.tune_references, request.weights, request.apply]  # type: ignore[list-item]
    archive = request.archive and request.archive.source
    refuse_overwriting(written, inputs_among(*files, *others, archive))
    if request.save_changes is not None:
        check_table_output(Path(request.save_changes))


def _corrections(
    story: Story, judge: Judge, caution: Caution
) -> Iterator[tuple[str, Correction, bool]]:
    """Yields each with the id of its transcript, and whether it is applied."""
    group, (start, end), corrector = story
    replacements = corrector.replacements(group.draft.part(start, end), judge, caution)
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
    start: CorrectionWeights, dev: TranscriptSet, notes: NoteSource, encoding: str | None
) -> CorrectionWeights:
    source = notes.request.tune_references or notes.request.references
    assert source is not None
    texts: pa.Array = references_for(source, dev.ids, "the transcripts to tune on", encoding)
    references = dict(zip(dev.tracks, texts.to_pylist(), strict=True))
    judge = start.judge(notes.device)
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
