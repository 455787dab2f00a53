"""The recordings of one call, checked, with the document and the reference of each."""

from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.nbest import TranscriptSource
from lmadapt_torch.nbest.reading import documents_of
from lmadapt_torch.nbest.transcripts import references_for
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
        texts = (
            None if references is None else references_for(references, ids, "the audio", encoding)
        )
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
