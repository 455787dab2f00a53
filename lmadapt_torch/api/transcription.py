"""From recordings and notes to a transcript."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, Unpack

from lmadapt_torch.api.model import Model
from lmadapt_torch.corpora.options import Reading, ReadOptions
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath
from lmadapt_torch.limits import Unit
from lmadapt_torch.notes.reading import DocNotesSource
from lmadapt_torch.recognisers import DEFAULT_RECOGNISER, load_recogniser
from lmadapt_torch.recognisers.audio.sources import AudioSource
from lmadapt_torch.search import WeightSource
from lmadapt_torch.search.word_frequencies import WordFrequencies
from lmadapt_torch.tasks.loading import model_and_device
from lmadapt_torch.tasks.transcribe.job import Job, TranscribeRequest
from lmadapt_torch.tasks.transcribe.result import Transcribed
from lmadapt_torch.tasks.transcribe.running import run_job, stream_segments
from lmadapt_torch.tasks.transcribe.transcriber import Engine
from lmadapt_torch.tensors import Device
from lmadapt_torch.transcript import Segment
from lmadapt_torch.transcript.references import TranscriptSource


class Transcriber:
    """A recogniser that is loaded once, for many calls. Threads may share it.

    Args:
        recogniser: A Hugging Face Whisper, transducer or CTC model: its hub name, or a folder.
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
        return run_job(self._engine, self._job(audio, options))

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
        names = {each.name for each in fields(TranscribeRequest)}
        reading = {name: value for name, value in options.items() if name not in names}
        ReadOptions(**reading)  # It raises on a name that is no argument.
        request = TranscribeRequest.of(options | {"reading": reading})
        return Job.of(audio, request, self._model, self._engine.recogniser.device)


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
    verbatim: bool = False,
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
        recogniser: A Hugging Face Whisper, transducer or CTC model: its hub name, or a folder.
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
        beam: The hypotheses that the search keeps. By default 32 for CTC, and else 4.
        count: The hypotheses in an N-best list, which only a CTC recogniser gives.
        blank: A CTC model's blank label, by name or number, if it is not its padding.
        unit: What errors are counted in: "words" or "chars".
        vad: Whether voice activity detection finds the speech.
        verbatim: Whether a transducer's hesitations, such as "uh", stay in the text.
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
    request = TranscribeRequest.of(locals())
    given, target = model_and_device(model, device, request.encoding)
    job = Job.of(audio, request, given, target)
    transcriber = Transcriber(
        recogniser,
        language=language,
        blank=blank,
        precision=precision,
        batch_size=batch_size,
        device=target,
    )
    return run_job(transcriber._engine, job)
