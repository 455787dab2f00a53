"""The error rate of a recogniser's output."""

import pyarrow.compute as pc

from lmadapt_torch.errors import notice
from lmadapt_torch.nbest import (
    ErrorRate,
    TranscriptSource,
    Unit,
    error_rate,
    read_references,
    read_transcripts,
)
from lmadapt_torch.tensors import Device, choose_device


def wer(
    references: TranscriptSource,
    output: TranscriptSource,
    *,
    unit: Unit = "words",
    device: Device | None = None,
    encoding: str | None = None,
) -> ErrorRate:
    """Each is a file, or texts by their ids. What the output lacks counts as deleted."""
    hypotheses = read_transcripts(output, encoding)
    reference = read_references(references, hypotheses.ids, encoding)
    reference.of(hypotheses.ids, hypotheses.name)
    texts = hypotheses.texts.take(pc.index_in(reference.ids, hypotheses.ids))
    if texts.null_count:
        notice(
            f"{hypotheses.name} lacks {texts.null_count} utterance(s), so their words count as "
            "deleted."
        )
    return error_rate(reference.texts, texts.fill_null(""), unit, choose_device(device))
