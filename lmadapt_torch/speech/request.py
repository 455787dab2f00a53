"""The options of transcribing."""

from collections.abc import Callable
from dataclasses import dataclass

from lmadapt_torch.nbest import Unit
from lmadapt_torch.search import DecodingWeights, SearchModel
from lmadapt_torch.text import DocNotesSource, Source


@dataclass(frozen=True)
class TranscribeRequest:
    """The arguments of `transcribe`."""

    # For a language, and whether the recogniser parts words: the given model, or word frequencies.
    search_model: Callable[[Callable[[], str], bool], SearchModel]
    has_model: bool
    language: str | None
    adapt_to: Source | None
    doc_notes: DocNotesSource | None
    protocol: str | None
    weights: DecodingWeights | None
    beam: int | None
    count: int
    unit: Unit

    @property
    def has_notes(self) -> bool:
        return self.adapt_to is not None or self.doc_notes is not None
