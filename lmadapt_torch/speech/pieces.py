"""The results for the pieces of recordings, and joining them again."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.strings import collapse_spaces, join_rows, string_array, to_numpy
from lmadapt_torch.nbest import NbestLists
from lmadapt_torch.search.ctc.result import TimedWord
from lmadapt_torch.speech.audio import AudioReader


class PieceResults(NamedTuple):
    """The pieces are in the order of their recordings, and then of time."""

    recordings: NDArray[np.int64]  # [pieces]
    starts: NDArray[np.float64]  # [pieces] seconds
    lists: NbestLists | None  # None if there are no pieces
    words: pa.Array  # [pieces] lists like `TimedWord`, with times within the piece
    first_pass: pa.Array | None  # [pieces]

    def offsets(self, count: int) -> NDArray[np.int64]:
        """[recordings + 1]"""
        return np.searchsorted(self.recordings, np.arange(count + 1))

    def joined_texts(self, texts: pa.Array, count: int) -> pa.Array:
        return collapse_spaces(join_rows(texts, self.offsets(count)))

    def joined_words(self, count: int) -> pa.Array:
        word, start, end, confidence = self.words.flatten().flatten()
        shifts = self.starts[to_numpy(pc.list_parent_indices(self.words))]
        times = ((to_numpy(each) + shifts).round(3) for each in (start, end))
        structs = pa.StructArray.from_arrays([word, *times, confidence], TimedWord._fields)
        return pa.LargeListArray.from_arrays(
            to_numpy(self.words.offsets)[self.offsets(count)], structs
        )

    def joined_lists(self, ids: pa.Array, name: str) -> NbestLists:
        """A recording of one piece keeps its list, and any other has one text."""
        lists, sizes = self.lists, np.diff(self.offsets(len(ids)))
        if lists is None:
            return NbestLists.of(
                name, ids, self.recordings, string_array([]), {"score": self.starts}
            )
        owners = self.recordings[lists.utterances]
        kept, whole = np.flatnonzero(sizes[owners] == 1), np.flatnonzero(sizes > 1)
        texts = pa.concat_arrays(
            [lists.texts.take(kept), self.joined_texts(lists.best, len(ids)).take(whole)]
        )
        scores: dict[str, NDArray[Any]] = {
            key: np.append(
                values[kept],
                np.bincount(self.recordings, values[lists.offsets[:-1]], len(ids))[whole],
            )
            for key, values in lists.scores.items()
        }
        return NbestLists.of(
            name,
            ids,
            np.append(owners[kept], whole),
            texts,
            scores,
            np.arange(len(texts), dtype=float),
        )


def no_pieces() -> PieceResults:
    nothing = np.zeros(0)
    structs = pa.StructArray.from_arrays(
        [string_array([]), nothing, nothing, nothing], TimedWord._fields
    )
    return PieceResults(
        np.zeros(0, np.int64),
        nothing,
        None,
        pa.LargeListArray.from_arrays([0], structs),
        string_array([]),
    )


@dataclass(frozen=True)
class Recordings:
    """Some audio, with the document and the reference of each recording."""

    reader: AudioReader
    ids: pa.Array
    docs: pa.Array
    references: pa.Array | None

    @property
    def is_read(self) -> NDArray[np.bool_]:
        return ~to_numpy(pc.is_in(self.ids, string_array(self.reader.failed)))
