"""Running a job to its end: tuning, keeping and writing what is done, and counting errors."""

import os
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from pathlib import Path

import torch

from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.errors import LmadaptError, leave_out, notice
from lmadapt_torch.files.paths import cache_folder
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.limits import Unit
from lmadapt_torch.notes.kinds import KIND_FIELD, SOUNDS_FIELD
from lmadapt_torch.recognisers.audio.sources import MediaFile
from lmadapt_torch.tasks.reports.changes import write_changes_report
from lmadapt_torch.tasks.transcribe.biasing import job_protocol
from lmadapt_torch.tasks.transcribe.job import Job
from lmadapt_torch.tasks.transcribe.journal import Journal, hash_of
from lmadapt_torch.tasks.transcribe.output import Transcript, Writer
from lmadapt_torch.tasks.transcribe.result import Transcribed
from lmadapt_torch.tasks.transcribe.transcriber import Engine, Transcription
from lmadapt_torch.tasks.transcribe.tuning import tuned_weights
from lmadapt_torch.transcript import Segment
from lmadapt_torch.transcript.scoring.error_rates import ErrorRate, plain_error_rates

_READING_FIELDS = ("encoding", "text_field", "corpus_format", "document_per", "raw_notes")
_NOTE_FIELDS = ("id", KIND_FIELD, SOUNDS_FIELD)


def stream_segments(engine: Engine, job: Job) -> Iterator[Segment]:
    """Yields the segments that have words. After the last, it raises if a recording failed."""
    failed = dict(job.audio.unreadable)
    for item in _started(engine, job).run():
        if isinstance(item, Segment):
            if item.text:
                yield item
        elif item.error:
            leave_out(item.recording, item.error, failed, len(job.audio.recordings))
    if failed:
        raise LmadaptError(f"{len(failed)} recording(s) could not be read: {failed[min(failed)]}")


def run_job(engine: Engine, job: Job) -> Transcribed:
    """A job that has an output, or that is to resume, keeps a journal."""
    transcription = _started(engine, job)
    failed = dict(job.audio.unreadable)
    transcripts = []
    with ExitStack() as stack:
        journal = None
        writer = None
        if job.output or job.request.resume:
            settings = settings_hash(engine, transcription)
            ids = list(job.audio.recordings)
            present = job.output.present(by_line=job.request.resume) if job.output else set()
            journal = Journal(_journal_path(job), ids, settings, present, resume=job.request.resume)
            writer = job.output and Writer(job.output, journal)
        try:
            finished = _transcripts(transcription, engine, journal, failed)
            with writer or nullcontext():
                for transcript in stack.enter_context(closing(finished)):
                    transcripts.append(transcript)
                    if writer:
                        writer.write(transcript)
        except BaseException:
            if journal and journal.has_work:
                notice(f"what is done is kept in {journal.path}. To go on, add --resume.")
            raise
        if journal and not failed:  # else it serves to do only those, once they are mended
            journal.close()
    retrieved = None
    if job.notes.archive is not None:
        retrieved = {each.doc: transcription.retrieved.get(each.doc, []) for each in transcripts}
    result = Transcribed(
        changes={each.id: each.changes for each in transcripts},
        suggestions={each.id: each.suggestions for each in transcripts},
        languages={each.id: each.language for each in transcripts},
        error_rates=_error_rates(transcripts, job.request.unit, engine.recogniser.device),
        failed=failed,
        retrieved=retrieved,
        weights=transcription.biasing.weights,
        protocol=transcription.protocol,
        kept=[name for name in job.audio.recordings if journal and name in journal.passed_over],
        _transcripts=transcripts,
    )
    if job.request.report is not None:
        write_changes_report(Path(job.request.report), result, result.segments, is_transcribed=True)
    if job.request.save_changes is not None:
        result.save_changes(job.request.save_changes)
    return result


def _started(engine: Engine, job: Job) -> Transcription:
    protocol = job_protocol(job, engine.recogniser)
    if job.dev is not None:
        job = replace(job, weights=tuned_weights(engine, job, protocol))
    return Transcription(engine, job, protocol)


def _transcripts(
    transcription: Transcription, engine: Engine, journal: Journal | None, failed: dict[str, str]
) -> Generator[Transcript, None, None]:
    """Yields each recording when it is done, and adds to `failed` those that fail on the way."""
    audio = transcription.job.audio
    segments: list[Segment] = []
    for item in transcription.run(journal):
        if isinstance(item, Segment):
            if journal:
                journal.add(item, len(segments))
            segments.append(item)
            continue
        if item.error:
            leave_out(item.recording, item.error, failed, len(audio.recordings))
        elif not (journal and item.recording in journal.passed_over):
            if journal:
                journal.end(item.recording, len(segments))
            row = audio.rows[item.recording]
            yield Transcript(
                id=item.recording,
                doc=audio.docs[row].as_py(),
                reference=None if audio.references is None else audio.references[row].as_py(),
                segments=segments,
                score_names=engine.recogniser.score_names,
            )
        segments = []


def _journal_path(job: Job) -> Path:
    """Beside the output; or in the user's cache, under a hash of what the recordings are called."""
    if job.output and (beside := job.output.journal_path):
        return beside
    names = [
        os.path.abspath(each.path) if isinstance(each, MediaFile) else name  # noqa: PTH100
        for name, each in job.audio.recordings.items()
    ]
    return cache_folder() / "resume" / f"{hash_of(names)}.jsonl"


def settings_hash(engine: Engine, transcription: Transcription) -> str:
    """Hashes the settings, in the layout that version 1 of the journal has.

    The device, precision and batch size are left out, so that a run can resume with others.
    """
    job = transcription.job
    request = job.request
    reading = ReadOptions(**request.reading)
    model = None
    if job.model is not None:
        sums = [float(each.exp().sum()) for each in job.model.static.background.log_probs[:2]]
        model = [len(job.model.encoder.known), job.model.has_adapters, [f"{n:.4g}" for n in sums]]
    return hash_of(
        [
            engine.recogniser.name,
            transcription.language,
            transcription.protocol,
            transcription.beam,
            request.count,
            request.vad,
            request.notes_strength,
            request.doc_pattern,
            None if request.doc_map is None else job.audio.docs.to_pylist(),
            job.weights and job.weights.model_dump(),
            [*(getattr(reading, name) for name in _READING_FIELDS), True, False, False],
            [
                [column.to_pylist() for column in (each.lines, *map(each.field, _NOTE_FIELDS))]
                for each in job.notes.given
            ],
            model,
            *(["apply all"] if request.apply_all else []),
            *(["verbatim"] if request.verbatim else []),
            *(
                []
                if job.notes.archive is None
                else [job.notes.archive.index.digest(), repr(job.notes.archive.settings)]
            ),
        ]
    )


def _error_rates(
    transcripts: list[Transcript], unit: Unit, device: torch.device
) -> dict[str, ErrorRate]:
    if not transcripts or transcripts[0].reference is None:
        return {}
    references = string_array(each.reference for each in transcripts)
    outputs: dict[str, list[str | None]] = {
        "first_pass": [each.first_pass for each in transcripts],
        "transcribed": [each.text for each in transcripts],
    }
    return plain_error_rates(references, outputs, unit, device)
