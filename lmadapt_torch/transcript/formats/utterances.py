"""What the formats of transcripts share: texts, each from some recording."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.lines import first_seen_codes, is_duplicate
from lmadapt_torch.files.strings import join, to_numpy
from lmadapt_torch.text.documents import Documents


class UtteranceLines(NamedTuple):
    """The records of a file that has an utterance, a segment or a word on each line."""

    texts: pa.Array  # [records]
    recordings: pa.Array  # [records]
    line_numbers: NDArray[np.int64]  # [records] from 1
    ids: pa.Array | None = None  # if the format has any
    channels: pa.Array | None = None
    times: NDArray[np.float64] | None = None  # [2, records] starts and ends, in seconds

    @property
    def track_keys(self) -> pa.Array:
        """The recording and channel of each."""
        return join([self.recordings, self.channels], " ")

    def by_track(self) -> tuple[pa.Array, NDArray[np.int64]]:
        """Returns the ids of its tracks, and their offsets into the records.

        A recording of several channels has a track for each, as RECORDING_CHANNEL.
        """
        assert self.channels is not None
        starts = np.flatnonzero(np.diff(first_seen_codes(self.track_keys), prepend=-1))
        ids = self.recordings.take(starts)
        if is_duplicate(ids).any():
            ids = join([ids, self.channels.take(starts)], "_")
        return ids, np.append(starts, len(self.texts))

    def documents(self, name: str) -> Documents:
        """Returns a document for each run of one recording."""
        starts = np.flatnonzero(np.diff(first_seen_codes(self.recordings), prepend=-1))
        lengths = np.diff(starts, append=len(self.texts))
        return Documents(self.texts, lengths, {"id": self.recordings.take(starts)}, name)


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
