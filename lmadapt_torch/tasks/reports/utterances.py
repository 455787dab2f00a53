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

from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.limits import Unit
from lmadapt_torch.tasks.reports import pages
from lmadapt_torch.tasks.reports.gains import Gains, as_rows, by_adapter
from lmadapt_torch.tasks.results import AdaptedChoice
from lmadapt_torch.tensors import to_host
from lmadapt_torch.text.documents import numbered
from lmadapt_torch.transcript.scoring.differences import MarkedText, differences
from lmadapt_torch.transcript.scoring.error_rates import split_units


@dataclass(frozen=True)
class UtterancePage:
    """The texts to show, with each document's utterances together."""

    result: AdaptedChoice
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


def _marked_words(text: MarkedText) -> list[list[tuple[str, bool, bool]]]:
    words = list(
        zip(text.tokens.to_pylist(), text.changed.tolist(), text.wrong.tolist(), strict=True)
    )
    return [words[start:end] for start, end in pairwise(text.offsets)]
