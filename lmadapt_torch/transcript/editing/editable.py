"""A transcript's file, with its tracks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lmadapt_torch.files.exact_text import ExactText
from lmadapt_torch.transcript.editing.lines import spliced
from lmadapt_torch.transcript.editing.tracks import Track
from lmadapt_torch.transcript.timed_text import Edit


@dataclass(frozen=True)
class Editable:
    source: ExactText
    format: str
    tracks: Sequence[Track]
    path: Path | None  # None for a text that was given as a string
    name: Path  # within a folder of outputs

    def edited(self, edits: Mapping[str, Sequence[Edit]]) -> ExactText:
        """`edits` are by the id of the track, and in order."""
        splices: Iterable[Edit] = (
            splice for track in self.tracks for splice in track.splices(edits.get(track.id, ()))
        )
        return self.source._replace(text=spliced(self.source.text, splices))
