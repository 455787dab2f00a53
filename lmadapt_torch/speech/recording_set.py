"""The recordings of one call, checked, with the document and the reference of each."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.files.strings import join_rows, string_array
from lmadapt_torch.nbest import TranscriptSource, read_references
from lmadapt_torch.nbest.reading import documents_of
from lmadapt_torch.nbest.transcripts import of_file, transcript_format
from lmadapt_torch.progress import progress
from lmadapt_torch.speech.audio import AudioSource, Recording, list_recordings
from lmadapt_torch.speech.request import TranscribeRequest


@dataclass(frozen=True)
class RecordingSet:
    recordings: dict[str, Recording]  # by id
    docs: pa.Array  # [recordings]; each is its own document, unless they are named
    references: pa.Array | None  # [recordings]
    seconds: dict[str, float]  # by id, of those that can be read; 0 if not known
    unreadable: dict[str, str]  # by id, why not

    @staticmethod
    def of(
        source: AudioSource,
        references: TranscriptSource | None,
        request: TranscribeRequest,
        encoding: str | None,
    ) -> "RecordingSet":
        """Opens each recording, and gives a notice of any that cannot be read."""
        recordings = list_recordings(source)
        ids = string_array(recordings)
        docs = documents_of(ids, "the audio", request.doc_map, request.doc_pattern, encoding)
        texts = None if references is None else _references(references, ids, encoding)
        seconds = {}
        unreadable: dict[str, str] = {}
        for name, recording in progress(recordings.items(), "checking"):
            try:
                seconds[name] = recording.seconds()
            except LmadaptError as error:
                leave_out(name, error, unreadable, len(recordings))
        return RecordingSet(recordings, ids if docs is None else docs, texts, seconds, unreadable)

    @property
    def ids(self) -> pa.Array:
        return string_array(self.recordings)

    @cached_property
    def rows(self) -> dict[str, int]:
        """By id, each one's place in `docs` and `references`."""
        return {name: row for row, name in enumerate(self.recordings)}


def leave_out(name: str, error: LmadaptError, failed: dict[str, str], n_recordings: int) -> None:
    """Notes that a recording has failed, so that the others go on. If there are none, it raises."""
    if len(failed) + 1 == n_recordings:
        raise error
    failed[name] = str(error)
    notice(f"{error} It is left out.")


def without_spaces(name: str) -> str:
    """An id as it stands in Kaldi text, trn and CTM, which end an id at its first space."""
    return re.sub(r"\s", "_", name)


def _references(source: TranscriptSource, ids: pa.Array, encoding: str | None) -> pa.Array:
    """For one recording, the file may simply hold its text."""
    joined = string_array(map(without_spaces, ids.to_pylist()))
    if len(ids) == 1 and isinstance(source, str | os.PathLike) and not is_folder(Path(source)):
        file = TextFile(source, encoding)
        format = transcript_format(file)
        starts_line = rb"(?m)^%s\s" % re.escape(joined[0].as_py().encode())
        is_plain = format is None and not re.search(starts_line, file.read().data)
        if is_plain or format in ("srt", "vtt", "whisper"):
            texts = of_file(file, format or "lines", True).texts
            return join_rows(texts, np.array([0, len(texts)]))
    found = read_references(source, ids, encoding)
    return found.of(min(ids, joined, key=lambda each: found.places(each).null_count), "the audio")
