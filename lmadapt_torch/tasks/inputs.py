"""What the tasks read in the same way: their options, notes, documents and references."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import torch

from lmadapt_torch.adapt import checked_strength
from lmadapt_torch.corpora.options import Reading, ReadOptions
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.correction.safety import Caution
from lmadapt_torch.errors import LmadaptError, check_choice, notice
from lmadapt_torch.files import FilePath, checked_output
from lmadapt_torch.files.outputs import inputs_among, refuse_overwriting, refuse_same_outputs
from lmadapt_torch.files.strings import STRING
from lmadapt_torch.limits import Unit
from lmadapt_torch.notes.archive.archive import Archive
from lmadapt_torch.notes.archive.ranking import ArchiveSettings
from lmadapt_torch.notes.preparing import Notes
from lmadapt_torch.notes.reading import DocNotesSource, read_doc_notes, read_notes
from lmadapt_torch.search import SearchModel
from lmadapt_torch.tasks.change_tables import check_table_output
from lmadapt_torch.tasks.config import Config, load_config
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.transcript.references import TranscriptSource, documents_of, references_for

SEARCH_PROTOCOLS = ("static", "given", "first-pass", "causal")


@dataclass(frozen=True)
class Utterances:
    """The utterances, recordings or transcripts of one call, or those that it is tuned on."""

    name: str  # what to call them in a message
    ids: pa.Array  # [utterances]
    docs: pa.Array  # [utterances] null where none is named
    references: pa.Array | None  # [utterances]


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments that several tasks take. The functions of `api` explain each."""

    adapt_to: Source | None = None
    notes_strength: float = 1
    doc_notes: DocNotesSource | None = None
    archive: Source | None = None
    archive_preset: FilePath | None = None
    protocol: str | None = None
    doc_pattern: str | None = None
    doc_map: TranscriptSource | None = None
    references: TranscriptSource | None = None
    tune: Any = None  # of the same kind as the task's own input
    tune_references: TranscriptSource | None = None
    weights: Any = None  # a file, or an earlier result's
    unit: Unit = "words"
    report: FilePath | None = None
    reading: Reading = field(default_factory=Reading)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """Takes those of a function's arguments that are its fields, and checks them."""
        names = arguments.keys() & {each.name for each in fields(cls)}
        request = cls(**{name: arguments[name] for name in names})
        request.check()
        strength = checked_strength(request.notes_strength, request.has_notes)
        return replace(request, notes_strength=strength)

    def check(self) -> None:
        """Raises on what is wrong whatever the inputs hold."""
        check_choice(self.unit, Unit, "the unit")
        checked_output(self.report)
        if self.tune is None and self.tune_references is not None:
            notice("without --tune, --tune-references is not used.")
        if self.archive is None and self.archive_preset is not None:
            notice("without --archive, --archive-preset is not used.")

    def check_one_source_of_weights(self) -> None:
        if self.tune is not None and self.weights is not None:
            raise LmadaptError("give input to tune on (--tune) or weights (--weights), not both.")

    @property
    def has_notes(self) -> bool:
        """Whether there are notes, or will be from an archive."""
        return any(each is not None for each in (self.adapt_to, self.doc_notes, self.archive))

    @property
    def encoding(self) -> str | None:
        return self.reading.get("encoding")

    def search_model(self, model: TrainedModel) -> SearchModel:
        return model.search_model(self.reading, self.notes_strength)

    def utterances(self, ids: pa.Array, name: str, *, to_tune_on: bool = False) -> Utterances:
        """Reads the document and the reference of each id."""
        source = (self.tune_references or self.references) if to_tune_on else self.references
        if to_tune_on and source is None:
            raise LmadaptError(f"there are no references for {name}. Give --tune-references.")
        docs = documents_of(ids, name, self.doc_map, self.doc_pattern, self.encoding)
        references = None if source is None else references_for(source, ids, name, self.encoding)
        return Utterances(
            name, ids, pa.nulls(len(ids), STRING) if docs is None else docs, references
        )

    def notes(self, model: TrainedModel | None, device: torch.device, *left_out: object) -> Notes:
        """Reads the notes, as the model reads text if there is one. The archive is not yet opened.

        The references, and any paths among the `left_out` arguments, are never retrieved.
        """
        encoder = model and model.encoder(self.reading)
        options = encoder.options if encoder else ReadOptions(**self.reading)
        tags = encoder.tags if encoder else None
        shared = None if self.adapt_to is None else read_notes(self.adapt_to, options, tags)
        by_id = None if self.doc_notes is None else read_doc_notes(self.doc_notes, options, tags)
        if self.archive is None:
            return Notes(shared, by_id)
        excluded = inputs_among(self.references, self.tune_references, *left_out)
        paths = [each.path for each in excluded]
        settings = self._archive_settings(model.config if model else Config())
        return Notes(shared, by_id, Archive(self.archive, settings, options, device, paths))

    def check_outputs(self, outputs: Sequence[Path | None], *more_inputs: object) -> None:
        """Raises if the report or one of these outputs would replace an input, or another."""
        written = [each for each in (*outputs, checked_output(self.report)) if each is not None]
        notes = self.adapt_to, self.doc_notes, self.archive
        others = self.doc_map, self.references, self.tune_references, self.weights
        refuse_same_outputs(written)
        refuse_overwriting(written, inputs_among(*more_inputs, *notes, *others))

    def search_protocol(self, adapts_by_default: bool) -> str:
        """Returns the protocol of a search. What an archive gives counts as notes."""
        name = self.protocol
        if self.archive is not None and name in ("static", "causal"):
            raise LmadaptError(
                f"the protocol '{name}' takes no --archive, which is searched by a whole first "
                "pass."
            )
        if name is None and self.has_notes:
            return "given"
        if name is None:
            return "first-pass" if adapts_by_default else "static"
        if name not in SEARCH_PROTOCOLS:
            names = ", ".join(SEARCH_PROTOCOLS)
            raise LmadaptError(f"decoding has no protocol '{name}'. It has: {names}.")
        if name == ("static" if self.has_notes else "given"):
            needs = "takes no" if self.has_notes else "needs"
            raise LmadaptError(f"the protocol '{name}' {needs} notes (--adapt-to or --doc-notes).")
        return name

    def _archive_settings(self, config: Config) -> ArchiveSettings:
        """A model's config names the ranker only if that is not the default one."""
        has_ranker = config.retrieval.ranker != Config().retrieval.ranker
        if self.archive_preset is not None:
            config = load_config(self.archive_preset, {}, self.encoding)
            has_ranker = True
        return ArchiveSettings(
            config.retrieval if has_ranker else None, config.rescoring.confidence
        )


@dataclass(frozen=True, kw_only=True)
class RevisionRequest(Request):
    """The arguments that transcribing and correcting share."""

    language: str | None = None
    apply_all: bool = False
    output: FilePath | None = None
    save_changes: FilePath | None = None

    @property
    def caution(self) -> Caution:
        return Caution(self.notes_strength, self.apply_all)

    def check_outputs(self, outputs: Sequence[Path | None], *more_inputs: object) -> None:
        table = checked_output(self.save_changes)
        super().check_outputs([*outputs, table], *more_inputs)
        if table is not None:
            check_table_output(table)
