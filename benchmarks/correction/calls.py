"""The earnings calls that the benchmarks of `correct` share: Earnings-21, with ConEC's notes."""

import lzma
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.search.speech import Texts
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.notes.reading import read_notes
from lmadapt_torch.text import Documents

RECOGNISERS = ("amazon", "google", "microsoft", "rev-espnet")


@dataclass(frozen=True)
class Calls:
    data: Path
    part: str

    @cached_property
    def references(self) -> Texts:
        return self.texts("references")

    def texts(self, name: str) -> Texts:
        with lzma.open(self.data / "earnings21" / self.part / f"{name}.txt.xz", "rt") as file:
            return dict(line.rstrip("\n").split(" ", 1) for line in file)

    @property
    def all_notes(self) -> Path:
        """It has a folder for each call of dev and test."""
        return self.data / "earnings21/notes"

    def notes_folder(self, call: str) -> Path:
        return self.all_notes / call

    @cached_property
    def notes(self) -> dict[str, Documents]:
        return {
            call: read_notes(self.notes_folder(call), ReadOptions()) for call in self.references
        }

    def another(self, call: str, step: int = 1) -> str:
        calls = list(self.references)
        return calls[(calls.index(call) + step) % len(calls)]
