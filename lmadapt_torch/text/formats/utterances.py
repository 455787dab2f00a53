"""What the formats of transcripts share: texts, each from some recording."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.lines import first_seen_codes, is_duplicate
from lmadapt_torch.files.paths import plain_name
from lmadapt_torch.files.strings import STRING, to_nfc, to_numpy
from lmadapt_torch.text.documents import Documents


class Utterances(NamedTuple):
    texts: pa.Array  # [utterances]
    recordings: pa.Array  # [utterances]
    ids: pa.Array | None = None  # if the format has any
    channels: pa.Array | None = None
    times: NDArray[np.float64] | None = None  # [2, utterances] starts and ends, in seconds

    @staticmethod
    def of_file(texts: pa.Array, path: Path) -> "Utterances":
        """The utterances of one recording, which the file is named for."""
        return Utterances(texts, pa.repeat(pa.scalar(file_id(path), STRING), len(texts)))

    def documents(self, name: str) -> Documents:
        """A document for each run of one recording."""
        starts = np.flatnonzero(np.diff(first_seen_codes(self.recordings), prepend=-1))
        lengths = np.diff(starts, append=len(self.texts))
        return Documents(self.texts, lengths, {"id": self.recordings.take(starts)}, name)


def file_id(path: Path) -> str:
    """The name without its extensions of format and compression."""
    return to_nfc(Path(plain_name(path)).stem.encode(errors="replace").decode())


_LAST_FIELD = r"[-_][^-_]*$"


def shared_starts(ids: pa.Array) -> pa.Array:
    """Each id without its last field; or without two, such as a start and an end, if need be."""
    names = pc.replace_substring_regex(ids, _LAST_FIELD, "")
    if (
        not is_duplicate(names).any()
        and to_numpy(pc.match_substring_regex(names, r"[-_]\d+$")).all()
    ):
        return pc.replace_substring_regex(names, _LAST_FIELD, "")
    return names
