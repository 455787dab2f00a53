"""Running a job to its end: tuning, keeping and writing what is done, and counting errors."""

import os
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, nullcontext
from dataclasses import astuple, replace
from pathlib import Path

import torch

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.paths import cache_folder
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.nbest import ErrorRate, Unit
from lmadapt_torch.nbest.error_rates import plain_error_rates
from lmadapt_torch.speech.audio.sources import MediaFile
from lmadapt_torch.speech.biasing import job_protocol
from lmadapt_torch.speech.job import Job
from lmadapt_torch.speech.journal import Journal, hash_of
from lmadapt_torch.speech.output import Writer
from lmadapt_torch.speech.recording_set import leave_out
from lmadapt_torch.speech.result import Transcribed
from lmadapt_torch.speech.transcriber import Engine, Transcription
from lmadapt_torch.speech.transcripts import Transcript
from lmadapt_torch.speech.tuning import tuned_weights
from lmadapt_torch.text.notes.kinds import KIND_FIELD, SOUNDS_FIELD
from lmadapt_torch.transcript import Segment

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
            settings = _settings_hash(engine, transcription)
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
    rates = _error_rates(transcripts, job.request.unit, engine.recogniser.device)
    weights = transcription.biasing.weights
    retrieved = None
    if job.archive is not None:
        retrieved = {each.doc: transcription.retrieved.get(each.doc, []) for each in transcripts}
    kept = [name for name in job.audio.recordings if journal and name in journal.passed_over]
    return Transcribed(rates, weights, transcription.protocol, failed, transcripts, retrieved, kept)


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


def _settings_hash(engine: Engine, transcription: Transcription) -> str:
    """The device, precision and batch size are left out, so that a run can resume with others."""
    job = transcription.job
    request = job.request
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
            astuple(job.reading),
            [
                [column.to_pylist() for column in (each.lines, *map(each.field, _NOTE_FIELDS))]
                for each in job.notes
            ],
            model,
            *(["apply all"] if request.apply_all else []),
            *(
                []
                if job.archive is None
                else [job.archive.index.digest(), repr(job.archive.settings)]
            ),
        ]
    )


def _error_rates(
    transcripts: list[Transcript], unit: Unit, device: torch.device
) -> dict[str, ErrorRate]:
    if not transcripts or transcripts[0].reference is None:
        return {}
    references = string_array(each.reference for each in transcripts)
    outputs = {
        "first_pass": string_array(each.first_pass for each in transcripts),
        "transcribed": string_array(each.text for each in transcripts),
    }
    return plain_error_rates(references, outputs, unit, device)
