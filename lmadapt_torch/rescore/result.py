"""Lists as rescoring has ranked them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from lmadapt_torch.archive.found import Retrieved, retrieved_records, retrieved_summary
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath
from lmadapt_torch.nbest import LatticeNetworks, Lattices
from lmadapt_torch.nbest.adapted_choice import AdaptedChoice
from lmadapt_torch.nbest.formats.slf_writer import write_lattices
from lmadapt_torch.rescore.weights import RescoringWeights


@dataclass(frozen=True, repr=False, eq=False)
class Rescored(AdaptedChoice):
    weights: RescoringWeights
    protocol: str
    lattices: Lattices | None = None  # rescored, if the lists came from lattices
    retrieved: Retrieved | None = None  # if there was an archive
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

    def as_dict(self) -> dict[str, Any]:
        return self._record(
            {"weights": self.weights.model_dump(), **retrieved_records(self.retrieved)}
        )

    def __repr__(self) -> str:
        return self._described(retrieved_summary(self.retrieved))
