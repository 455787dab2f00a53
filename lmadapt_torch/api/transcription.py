"""From recordings and notes to a transcript."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, Unpack

import torch

from lmadapt_torch.api.archives import archive_of
from lmadapt_torch.api.loading import model_and_device
from lmadapt_torch.api.model import Model
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.evaluate import write_changes_report
from lmadapt_torch.files import FilePath
from lmadapt_torch.nbest import TranscriptSource, Unit
from lmadapt_torch.search import WeightSource
from lmadapt_torch.speech import (
    DEFAULT_RECOGNISER,
    AudioSource,
    Engine,
    Job,
    Transcribed,
    TranscribeRequest,
    WordFrequencies,
    load_recogniser,
    run_job,
    stream_segments,
)
from lmadapt_torch.tensors import Device
from lmadapt_torch.text import DocNotesSource, Reading, ReadOptions, Source
from lmadapt_torch.transcript import Segment


class Transcriber:
    """A recogniser that is loaded once, for many calls. Threads may share it.

    Args:
        recogniser: A Hugging Face CTC or Whisper model: its name on the hub, or a folder.
        model: The language model, or its path. By default, the language's word frequencies.
        language: The default for its calls, such as "de".
        blank: As for `transcribe`.
        precision: As for `transcribe`.
        batch_size: As for `transcribe`.
        device: As for `transcribe`.
        encoding: The encoding of files that are not UTF-8.
    """

    def __init__(
        self,
        recogniser: FilePath = DEFAULT_RECOGNISER,
        *,
        model: Model | FilePath | None = None,
        language: str | None = None,
        blank: str | int | None = None,
        precision: str | None = None,
        batch_size: int | None = None,
        device: Device | None = None,
        encoding: str | None = None,
    ) -> None:
        if batch_size is not None and batch_size < 1:
            raise LmadaptError(f"the batch size must be at least 1, not {batch_size}.")
        self._model, target = model_and_device(model, device, encoding)
        self._defaults = {"language": language, "encoding": encoding}
        loaded = load_recogniser(
            recogniser, target, precision=precision, language=language, blank=blank
        )
        self._engine = Engine(loaded, WordFrequencies(target), batch_size)

    def transcribe(self, audio: AudioSource, **options: Any) -> Transcribed:
        """Transcribes recordings.

        Args:
            audio: As for `transcribe`.
            options: Those arguments of `transcribe` that the `Transcriber` was not given.

        Returns:
            What `transcribe` does.
        """
        return _run(self._engine, self._job(audio, options))

    def segments(self, audio: AudioSource, **options: Any) -> Iterator[Segment]:
        """Checks the inputs at once, and then yields each segment that has words when it is done.

        If a recording cannot be read, it raises after the segments of the others.

        Args:
            audio: As for `transcribe`.
            options: As for its `transcribe`, without those that write files.

        Returns:
            An iterator over segments, each with `recording`, `start`, `end`, `text`, timed `words`,
            `language`, `first_pass`, `changes` and `suggestions`.
        """
        if any(options.get(name) for name in ("output", "resume", "report", "save_changes")):
            raise LmadaptError("`segments` writes nothing. For an output, call `transcribe`.")
        return stream_segments(self._engine, self._job(audio, options))

    def _job(self, audio: AudioSource, options: dict[str, Any]) -> Job:
        unset = {name: value for name, value in self._defaults.items() if not options.get(name)}
        options = options | unset
        names = {field.name for field in fields(TranscribeRequest)} & options.keys()
        request = TranscribeRequest(**{name: options.pop(name) for name in names})
        reading = Reading(**options)  # type: ignore[typeddict-item]
        return _job(audio, request, self._model, reading, self._engine.recogniser.device)


def transcribe(
    audio: AudioSource,
    *,
    model: Model | FilePath | None = None,
    recogniser: FilePath = DEFAULT_RECOGNISER,
    language: str | None = None,
    adapt_to: Source | None = None,
    notes_strength: float = 1,
    doc_notes: DocNotesSource | None = None,
    archive: Source | None = None,
    archive_preset: FilePath | None = None,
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
    vad: bool = True,
    precision: str | None = None,
    batch_size: int | None = None,
    output: FilePath | None = None,
    output_format: str | None = None,
    resume: bool = False,
    report: FilePath | None = None,
    save_changes: FilePath | None = None,
    apply_all: bool = False,
    device: Device | None = None,
    **reading: Unpack[Reading],
) -> Transcribed:
    """Transcribes recordings. It checks all inputs and the output before it loads the recogniser.

    Args:
        audio: Audio or video files, or folders of them; or by id, files or `(samples, rate)`.
        model: The language model, or its path. By default, the language's word frequencies.
        recogniser: A Hugging Face CTC or Whisper model: its name on the hub, or a folder.
        language: A code such as "de". By default it is told from the speech.
        adapt_to: Notes for all recordings: files, folders, or a list of texts. A path may be
            marked as a `TermList` or as `Prose`.
        notes_strength: Below 1 for notes that you doubt, and above it to press them.
        doc_notes: Notes by the id of a recording or document: a mapping, JSON Lines or a folder.
        archive: Your documents, or any corpus: files, folders, or a list of texts. Those that are
            most like a first pass serve as notes. Its index is kept in your cache folder.
        archive_preset: A preset or a config file, whose ranker and confidence filter search the
            archive. By default the model's config.
        protocol: What adaptation may know: "static", "given", "first-pass" or "causal".
        doc_pattern: A regular expression that finds the document in a recording's id.
        doc_map: The document of each id. Without either, each recording is a document.
        references: True transcripts by id, or the one recording's, to count errors by.
        tune: Other recordings, to fit the weights on.
        tune_references: Their transcripts, if `references` lacks them.
        weights: The weights of the search: a saved file, an earlier result's, or by feature.
        beam: The hypotheses that the search keeps. By default 4 for Whisper, and 32 for CTC.
        count: The hypotheses in an N-best list, which only a CTC recogniser gives.
        blank: A CTC model's blank label, by name or number, if it is not its padding.
        unit: What errors are counted in: "words" or "chars".
        vad: Whether voice activity detection finds the speech.
        precision: "float32", "float16", "bfloat16", or on a CPU "int8". By default float16 on
            CUDA, int8 on a CPU with AVX2, and else float32.
        batch_size: The segments that are searched at once. By default, as memory allows.
        output: A file or folder, to which each recording is written when it is done.
        output_format: "text", "srt", "vtt", "ctm", "jsonl", "kaldi" or "trn"; else by the name.
        resume: Whether to go on from where the same call was stopped. Transcripts that are
            finished stay in the output as they are; `.kept` has those that the result then lacks.
        report: A page to write, which shows each change and the note behind it.
        save_changes: A table to write, with a row for each change and suggestion. `correct` can
            `apply` it to the output.
        apply_all: Whether the suggestions are applied too, even those that may alter the meaning.
        device: Such as "cpu" or "cuda:1". By default the model's, or CUDA if there is one.
        reading: How notes are read; see `Reading`.

    Returns:
        `.best`, `.first_pass`, `.changes`, `.suggestions`, `.segments`, `.languages` and timed
        `.words`, all by id; `.failed`, `.kept`, `.retrieved`, the rates of `transcribe --json`,
        `.save(path, format)` and `.save_changes(path)`.
    """
    request = TranscribeRequest(
        language=language,
        adapt_to=adapt_to,
        notes_strength=notes_strength,
        doc_notes=doc_notes,
        archive=archive,
        archive_preset=archive_preset,
        protocol=protocol,
        doc_pattern=doc_pattern,
        doc_map=doc_map,
        references=references,
        tune=tune,
        tune_references=tune_references,
        weights=weights,
        beam=beam,
        count=count,
        unit=unit,
        vad=vad,
        output=output,
        output_format=output_format,
        resume=resume,
        report=report,
        save_changes=save_changes,
        apply_all=apply_all,
    )
    given, target = model_and_device(model, device, reading.get("encoding"))
    job = _job(audio, request, given, reading, target)
    transcriber = Transcriber(
        recogniser,
        language=language,
        blank=blank,
        precision=precision,
        batch_size=batch_size,
        device=target,
    )
    return _run(transcriber._engine, job)


def _run(engine: Engine, job: Job) -> Transcribed:
    result = run_job(engine, job)
    if job.request.report is not None:
        write_changes_report(Path(job.request.report), result, result.segments)
    if job.request.save_changes is not None:
        result.save_changes(job.request.save_changes)
    return result


def _job(
    audio: AudioSource,
    request: TranscribeRequest,
    model: Model | None,
    reading: Reading,
    device: torch.device,
) -> Job:
    search_model = None if model is None else model._search(reading, 1, None)
    options = ReadOptions(**reading)
    config = None if model is None else model.config
    left_out = request.references, request.tune_references, request.output
    archive = archive_of(
        request.archive, request.archive_preset, config, options, device, *left_out
    )
    return Job.of(audio, request, search_model, options, archive)
