"""Measuring without a trained model: error rates, and the likeness of corpora."""

from collections.abc import Sequence
from typing import Unpack

from torch import Tensor

from lmadapt_torch.corpora.options import Reading, ReadOptions
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.limits import TranscriptFormat, Unit
from lmadapt_torch.notes.reading import read_notes
from lmadapt_torch.tasks.domains import compare_corpora
from lmadapt_torch.tasks.wer import Normaliser, measured
from lmadapt_torch.tensors import Device, choose_device
from lmadapt_torch.transcript.pairing import read_pairs
from lmadapt_torch.transcript.references import TranscriptSource
from lmadapt_torch.transcript.scoring.error_rates import ErrorRate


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


def compare_domains(
    corpora: Sequence[Source],
    *,
    order: int = 3,
    tokenizer: str = "whitespace",
    device: Device | None = None,
    **reading: Unpack[Reading],
) -> Tensor:
    """Measures how alike and how varied some corpora are.

    Args:
        corpora: A list of corpora, each as for `train`.
        order: The order of each corpus's model.
        tokenizer: As for `train`.
        device: Such as "cpu" or "cuda:1". By default CUDA, if there is one.
        reading: How text is read; see `Reading`.

    Returns:
        Cross entropies [text, model] in bits a token. The diagonal is diversity, and the rest is
        distance.
    """
    return compare_corpora(corpora, order, tokenizer, choose_device(device), reading)
