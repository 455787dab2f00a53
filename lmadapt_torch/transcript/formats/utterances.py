"""Transcripts with a record on each line, and the plainest of them: Kaldi's `text`."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import notice
from lmadapt_torch.files import Block, Lines
from lmadapt_torch.files.blocks import whole_lines
from lmadapt_torch.files.lines import KEYED_TEXT, first_seen_codes, is_duplicate
from lmadapt_torch.files.paths import AUDIO_SUFFIXES, content_suffix, plain_name
from lmadapt_torch.files.strings import join, to_numpy
from lmadapt_torch.text.documents import Documents

_SAMPLE_BYTES = 1 << 14
# It has a digit, and an underscore, five digits, or a small letter first. A date is no id.
_ID = re.compile(rb"(?!\d{4}-\d\d-\d\d$)(?=.*\d)(?=.*[_/]|(?:\D*\d){5}|[a-z])[\w/][\w./-]*\w")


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


def is_data_folder(folder: Path) -> bool:
    return (folder / "text").is_file() and any(
        (folder / name).is_file() for name in ("utt2spk", "wav.scp")
    )


def transcript_files(folder: Path, paths: list[Path]) -> list[Path]:
    """A folder's transcripts: Kaldi's `text`, LibriSpeech's *.trans.txt, or else all but audio."""
    if is_data_folder(folder):
        return [folder / "text"]
    if chapters := list(filter(is_librispeech, paths)):
        return chapters
    kept = [path for path in paths if content_suffix(path) not in AUDIO_SUFFIXES]
    if len(kept) < len(paths):
        notice(f"{folder}: {len(paths) - len(kept)} recording(s) are passed over.")
    return kept


def is_librispeech(path: Path) -> bool:
    return ".trans.txt" in path.name.lower() and content_suffix(path) == ".txt"


def read_kaldi(lines: Lines) -> UtteranceLines:
    ids, texts = lines.parse(KEYED_TEXT, "'ID words'")
    lines.refuse(is_duplicate(ids), "the id '{}' is repeated, so this is not Kaldi text", ids)
    return UtteranceLines(texts, shared_starts(ids), lines.line_numbers, ids)


def begins_with_ids(first: Block) -> bool:
    """Whether each line begins with an id of its own, such as utt1, and not with such as Q1."""
    lines = whole_lines(first.data, _SAMPLE_BYTES)
    ids = [line.split(None, 1)[0] for line in lines if line.strip()]
    if not ids or len(set(ids)) < len(ids):
        return False
    if plain_name(first.path).lower() == "text":
        return is_data_folder(first.path.parent) or all(re.search(rb"\d", name) for name in ids)
    return len(ids) > 1 and all(map(_ID.fullmatch, ids))
