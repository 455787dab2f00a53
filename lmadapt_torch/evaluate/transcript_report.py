"""The page of rescoring or decoding: each utterance beside its reference and its first pass."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from lmadapt_torch.evaluate import pages
from lmadapt_torch.evaluate.gains import Gains
from lmadapt_torch.evaluate.report import as_rows, by_adapter, perplexities, shaded_words
from lmadapt_torch.files.lines import first_seen_codes
from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.nbest import Unit
from lmadapt_torch.nbest.differences import MarkedText, differences
from lmadapt_torch.nbest.error_rates import split_units
from lmadapt_torch.rescore import Rescored, RescoringRun
from lmadapt_torch.search import Decoded
from lmadapt_torch.tensors import expand_ranges, from_host, take, to_host
from lmadapt_torch.text.documents import numbered


@dataclass(frozen=True)
class _Transcripts:
    """The texts to show, with each document's utterances together."""

    result: Decoded | Rescored
    first: pa.Array  # [utterances] the texts that it started from
    offsets: NDArray[np.int64]  # [documents + 1] into the utterances
    unit: Unit
    device: torch.device

    def shown(self) -> NDArray[np.int64]:
        """The opening utterances of the first documents, as many as a page can hold."""
        offsets = self.offsets[: pages.MAX_DOCUMENTS + 1]
        starts = split_units(self.result.lists.best, self.unit)[1][: offsets[-1] + 1]
        starts = starts + np.arange(len(starts))  # an empty one takes room too
        positions = starts[:-1] - starts[offsets[:-1]].repeat(np.diff(offsets))
        return np.flatnonzero(positions < pages.token_limit(np.diff(starts[offsets])))

    def utterances(self, shown: NDArray[np.int64]) -> dict[str, list[Any]]:
        lists = self.result.lists.select(shown)
        references = lists.refs if lists.has_references else None
        sides = differences(self.first.take(shown), lists.best, references, self.unit, self.device)
        texts = [*map(_marked_words, sides), [None] * len(shown)]
        return {
            "id": lists.ids.to_pylist(),
            "first": texts[0],
            "best": texts[1],
            "reference": texts[2],
        }

    def documents(
        self, shown: NDArray[np.int64], utterances: dict[str, list[Any]]
    ) -> dict[str, list[Any]]:
        lists = self.result.lists
        offsets = self.offsets[: pages.MAX_DOCUMENTS + 1]

        def sums(values: NDArray[Any]) -> NDArray[Any]:
            return np.diff(np.append(0, values.cumsum())[offsets])

        rows = as_rows(utterances)
        changed = to_numpy(pc.not_equal(lists.best, self.first))
        columns = {
            "name": numbered(lists.docs.take(offsets[:-1])).to_pylist(),
            "size": np.diff(offsets).tolist(),
            "changed": sums(changed).tolist(),
            "utterances": [rows[start:end] for start, end in pairwise(shown.searchsorted(offsets))],
        }
        for name, rate in self.result.error_rates.items():
            errors = sums(to_host(rate.counts.sum(0)))
            lengths = sums(to_host(rate.lengths))
            columns[name] = (errors / np.where(lengths, lengths, np.nan)).tolist()
        return columns

    def write(
        self,
        path: Path,
        title: str,
        names: tuple[str, str],
        documents: dict[str, list[Any]],
        gains: Gains | None,
    ) -> None:
        """`names` are those of the first pass's text and of the result's."""
        pages.write_page(
            path, "transcripts.html", title, self.result, self.result.retrieved, names=names,
            gains=gains and by_adapter(gains), rates=list(self.result.error_rates),
            space=" " if self.unit == "words" else "", documents=as_rows(documents),
            n_documents=len(self.offsets) - 1,
        )  # fmt: skip


def write_rescoring_report(path: Path, run: RescoringRun, unit: Unit) -> None:
    """An adapted model's gain on each chosen word is shown too."""
    hypotheses = run.rescorer.lists
    device = run.best.device
    page = _Transcripts(
        run.grouped, run.first_pass.best, to_host(hypotheses.documents), unit, device
    )
    shown = page.shown()
    utterances = page.utterances(shown)
    more = {}
    gains = None
    if run.rescorer.model.adapters:
        gains = Gains.of_choices(run.rescorer, run.result.weights, run.best)
        lengths = take(hypotheses.text.offsets.diff(), run.best)
        chosen = from_host(shown, device)
        starts = take(lengths.cumsum(0) - lengths, chosen)
        lengths = take(lengths, chosen)
        words = shaded_words(gains, run.vocabulary, expand_ranges(starts, lengths)[0])
        spans = pairwise(np.append(0, to_host(lengths).cumsum()))
        utterances["gains"] = [words[start:end] for start, end in spans]
        more = perplexities(gains, pages.MAX_DOCUMENTS)
    documents = page.documents(shown, utterances) | more
    page.write(
        path, f"Rescoring {run.first_pass.name}", ("first pass", "rescored"), documents, gains
    )


def write_decoding_report(path: Path, result: Decoded, unit: Unit, device: torch.device) -> None:
    documents = first_seen_codes(result.lists.docs.fill_null("\0"))
    order = np.argsort(documents, kind="stable")
    offsets = np.append(0, np.bincount(documents).cumsum())
    page = _Transcripts(
        result.reordered(order), result.greedy_texts.take(order), offsets, unit, device
    )
    shown = page.shown()
    columns = page.documents(shown, page.utterances(shown))
    page.write(path, f"Decoding {result.lists.name}", ("greedy", "decoded"), columns, None)


def _marked_words(text: MarkedText) -> list[list[tuple[str, bool, bool]]]:
    words = list(
        zip(text.tokens.to_pylist(), text.changed.tolist(), text.wrong.tolist(), strict=True)
    )
    return [words[start:end] for start, end in pairwise(text.offsets)]
