"""The error rate of a recogniser's output."""

from lmadapt_torch.nbest import (
    ErrorRate,
    TranscriptFormat,
    TranscriptSource,
    Unit,
    read_pairs,
    transcript_errors,
)
from lmadapt_torch.tensors import Device, choose_device


def wer(
    references: TranscriptSource,
    output: TranscriptSource,
    *,
    unit: Unit = "words",
    normalise: bool = False,
    transcript_format: TranscriptFormat | None = None,
    device: Device | None = None,
    encoding: str | None = None,
) -> ErrorRate:
    """Each is a path, texts by id, or a list of texts. What the output lacks counts as deleted."""
    pairs = read_pairs(references, output, encoding, transcript_format)
    return transcript_errors(pairs, unit, normalise, choose_device(device))
