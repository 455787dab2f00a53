"""The error rate of a recogniser's output."""

from lmadapt_torch.evaluate.transcript_errors import Normaliser, measured
from lmadapt_torch.nbest import ErrorRate, TranscriptFormat, TranscriptSource, Unit, read_pairs
from lmadapt_torch.tensors import Device, choose_device
from lmadapt_torch.text import ReadOptions, Source
from lmadapt_torch.text.notes.reading import read_notes


def wer(
    references: TranscriptSource,
    output: TranscriptSource,
    *,
    unit: Unit = "words",
    normalise: bool = False,
    normaliser: Normaliser | None = None,
    terms: Source | None = None,
    language: str | None = None,
    writing: bool = False,
    transcript_format: TranscriptFormat | None = None,
    device: Device | None = None,
    encoding: str | None = None,
) -> ErrorRate:
    """Counts an output's errors. What the output lacks counts as deleted.

    Args:
        references: A path, texts by id, or a list of texts.
        output: Likewise.
        unit: "words" or "chars".
        normalise: Whether to ignore letter case, punctuation and [noises].
        normaliser: "basic", which is the same; or "whisper", for Whisper's English normaliser.
        terms: Notes. The errors on their rare words are then also counted apart, as `.terms`.
        language: The code of the language in which they are rare. By default the references tell.
        writing: Whether to count errors of letter case and punctuation too, as `.writing`.
        transcript_format: Of the files whose names do not tell.
        device: Such as "cpu". By default CUDA, if there is one.
        encoding: Of the files that are not UTF-8.

    Returns:
        `.wer` in percent, `.errors`, `.terms`, `.writing`, `.as_dict()`, and the paired test
        `.against(baseline)`.
    """
    return measured(
        read_pairs(references, output, encoding, transcript_format),
        unit=unit,
        normaliser=normaliser or ("basic" if normalise else None),
        notes=None if terms is None else read_notes(terms, ReadOptions(encoding)),
        language=language,
        writing=writing,
        device=choose_device(device),
    )
