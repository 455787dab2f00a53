"""The options of decoding, checked and turned into a job."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from lmadapt_torch.archive import Archive
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.limits import MAX_LIST_SIZE
from lmadapt_torch.nbest import TranscriptSource, Unit
from lmadapt_torch.search.ctc.frames import ScoreSet, ScoreSource
from lmadapt_torch.search.ctc.job import Decoding, Speech, ctc_decoder
from lmadapt_torch.search.ctc.result import Decoded
from lmadapt_torch.search.labels import Labels, LabelSource, read_labels
from lmadapt_torch.search.scorer.setup import SearchModel
from lmadapt_torch.search.weights import WeightSource, read_weights
from lmadapt_torch.text import DocNotesSource, Source

PROTOCOLS = ("static", "given", "first-pass", "causal")


def decoding_protocol(
    name: str | None, has_notes: bool, adapts_by_default: bool, has_archive: bool = False
) -> str:
    """What an archive gives counts as notes."""
    if has_archive and name in ("static", "causal"):
        raise LmadaptError(
            f"the protocol '{name}' takes no --archive, which is searched by a whole first pass."
        )
    has_notes |= has_archive
    if name is None and has_notes:
        return "given"
    if name is None:
        return "first-pass" if adapts_by_default else "static"
    if name not in PROTOCOLS:
        raise LmadaptError(f"decoding has no protocol '{name}'. It has: {', '.join(PROTOCOLS)}.")
    if name == ("static" if has_notes else "given"):
        needs = "takes no" if has_notes else "needs"
        raise LmadaptError(f"the protocol '{name}' {needs} notes (--adapt-to or --doc-notes).")
    return name


@dataclass(frozen=True)
class DecodeRequest:
    """The arguments of `Model.decode`."""

    labels: LabelSource | Labels
    adapt_to: Source | None = None
    doc_notes: DocNotesSource | None = None
    protocol: str | None = None
    doc_pattern: str | None = None
    doc_map: TranscriptSource | None = None
    references: TranscriptSource | None = None
    tune: ScoreSource | None = None
    tune_references: TranscriptSource | None = None
    weights: WeightSource | None = None
    beam: int = 32
    count: int = 10
    blank: str | int | None = None
    frame_rate: float = 50
    unit: Unit = "words"
    as_written: bool = False
    archive: Archive | None = None

    def check(self) -> None:
        if self.tune is not None and self.weights is not None:
            raise LmadaptError("give scores to tune on (--tune) or weights (--weights), not both.")
        if self.tune is None and self.tune_references is not None:
            notice("without --tune, --tune-references is not used.")
        if not (1 <= self.count <= MAX_LIST_SIZE and 0 < self.frame_rate < math.inf):
            raise LmadaptError(
                f"the list size must be from 1 to {MAX_LIST_SIZE:,}, and the frame rate above 0."
            )

    def decode(self, model: SearchModel, scores: ScoreSource | ScoreSet) -> Decoded:
        self.check()
        encoding = model.encoder.options.encoding
        has_notes = self.adapt_to is not None or self.doc_notes is not None
        given = None if self.weights is None else read_weights(self.weights, encoding)
        adapts = bool(
            model.has_adapters
            if given is None or isinstance(self.weights, Mapping)
            else given.adapted
        )
        protocol = decoding_protocol(self.protocol, has_notes, adapts, self.archive is not None)
        read = partial(
            Speech.of, doc_map=self.doc_map, doc_pattern=self.doc_pattern, encoding=encoding
        )
        speech = read(scores, self.references)
        dev = (
            None if self.tune is None else read(self.tune, self.tune_references or self.references)
        )
        labels = read_labels(self.labels, self.blank, encoding)
        decoder = ctc_decoder(model, labels, speech.scores.read(range(len(speech.ids))), self.beam)
        shared, by_id = decoder.setup.read_notes(self.adapt_to, self.doc_notes)
        job = Decoding(
            decoder=decoder,
            protocol=protocol,
            shared_notes=shared,
            notes_by_id=by_id,
            unit=self.unit,
            as_written=self.as_written,
            archive=self.archive,
        )
        if self.archive is not None:
            self.archive.open()
            if given is None and dev is None:
                usual = decoder.setup.weights(None, has_notes=False, adapts=True)
                job = replace(job, without_notes=usual.adapted)
        weights = decoder.setup.weights(
            given,
            has_notes=has_notes,
            adapts=protocol != "static",
            has_archive=self.archive is not None,
        )
        return job.run(
            speech, weights if dev is None else job.tune(dev, weights), self.count, self.frame_rate
        )
