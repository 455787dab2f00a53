"""Marking a file of notes as a list of terms or as prose, and the fields that notes carry."""

import os
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files import FilePath
from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.text.documents import Documents

# Fields of `Documents`.
KIND_FIELD = "<kind>"  # `LIST` or `PROSE`, where the user or a table has said so
FILE_FIELD = "<file>"  # the path that the document came from
SOUNDS_FIELD = "<sounds>"  # lines of a term, a tab, and how it sounds
NOTE_FIELDS = (KIND_FIELD, FILE_FIELD, SOUNDS_FIELD)

LIST = "list"
PROSE = "prose"


@dataclass(frozen=True)
class MarkedPath(os.PathLike[str]):
    """It can stand wherever the path of some notes can."""

    path: FilePath

    def __fspath__(self) -> str:
        return os.fspath(self.path)


class TermList(MarkedPath):
    """A file or folder of notes in which each line is a term, written as it is to come out."""


class Prose(MarkedPath):
    """A file or folder of notes that is running text, however short its lines."""


def given_kinds(documents: Documents, guessed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """True [documents] for a list: as it was marked, or else as guessed."""
    return to_numpy(pc.coalesce(pc.equal(documents.field(KIND_FIELD), LIST), guessed))
