"""Lists as rescoring has ranked them."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath
from lmadapt_torch.limits import Unit
from lmadapt_torch.nbest import LatticeNetworks, Lattices, NbestLists
from lmadapt_torch.nbest.formats.slf_writer import write_lattices
from lmadapt_torch.rescore.features import Rescorer
from lmadapt_torch.rescore.weights import RescoringWeights
from lmadapt_torch.tasks.reports import pages
from lmadapt_torch.tasks.reports.gains import Gains, perplexities, shaded_words
from lmadapt_torch.tasks.reports.utterances import UtterancePage
from lmadapt_torch.tasks.results import AdaptedChoice
from lmadapt_torch.tensors import expand_ranges, from_host, take, to_host
from lmadapt_torch.text import Vocabulary


@dataclass(frozen=True, repr=False, eq=False)
class Rescored(AdaptedChoice):
    weights: RescoringWeights
    lattices: Lattices | None = None  # rescored, if the lists came from lattices
    _FIRST = "first_pass"
    _FINAL = "rescored"

    def save_lattices(self, folder: FilePath) -> None:
        """The rescored lattices in HTK's format, a file for each utterance."""
        if self.lattices is None:
            raise LmadaptError(f"{self.lists.name} holds no lattices that were rescored.")
        write_lattices(self.lattices, self.lists.ids, Path(folder))

    def as_table(self, format: str) -> pa.Table:
        table = self.lists.as_table()
        if self.lattices is None or format != "jsonl":
            return table
        networks = LatticeNetworks.of(self.lattices).as_column(self.lattices)
        return table.append_column("network", networks)

    @property
    def first_pass_wer(self) -> float | None:
        return self._percent("first_pass")


@dataclass(frozen=True)
class RescoringRun:
    """The result, and what a report needs, with the utterances grouped by document."""

    result: Rescored  # in the order in which the lists were given
    grouped: Rescored
    first_pass: NbestLists
    rescorer: Rescorer
    best: Tensor  # [utterances] the chosen hypotheses
    vocabulary: Vocabulary  # with the lists' new words


def write_rescoring_report(path: Path, run: RescoringRun, unit: Unit) -> None:
    """An adapted model's gain on each chosen word is shown too."""
    hypotheses = run.rescorer.lists
    device = run.best.device
    page = UtterancePage(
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
