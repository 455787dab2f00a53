"""What correcting gives: the new texts, and each change with its note."""

import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from lmadapt_torch.correction.weights import CorrectionWeights
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, check_output, open_output
from lmadapt_torch.files.charsets import ExactText
from lmadapt_torch.files.outputs import inputs_among, refuse_overwriting, refuse_same_outputs
from lmadapt_torch.files.paths import (
    STANDARD_STREAM,
    can_be_read_twice,
    content_suffix,
    is_folder,
    safe_parts,
)
from lmadapt_torch.tasks.change_tables import Changes, Correction, Row, rows_of
from lmadapt_torch.tasks.results import Revised
from lmadapt_torch.transcript import Change
from lmadapt_torch.transcript.editing import Editable
from lmadapt_torch.transcript.formats.json_formats import JSON_FORMATS
from lmadapt_torch.transcript.formats.word import WordFile
from lmadapt_torch.transcript.lines import spliced
from lmadapt_torch.transcript.segments import Excerpt
from lmadapt_torch.transcript.tracks import Track
from lmadapt_torch.transcript.words import Edit

_TELLING_SUFFIXES = (".srt", ".vtt", ".ctm", ".json", ".trn", ".docx")
_EXCERPT = 300  # characters, after which an excerpt ends with its line


@dataclass(frozen=True, repr=False, eq=False)
class Corrected(Revised):
    changes: Changes
    suggestions: Changes
    weights: CorrectionWeights
    _files: Sequence[Editable]

    _FINAL = "corrected"
    _UNCHANGED = "none; the transcript stands"

    @cached_property
    def texts(self) -> dict[str, str]:
        """The corrected texts, by id.

        Plain text is whole; of any other form, this is its speech on one line.
        """
        return {
            track.id: spliced(track.text, self._edits[track.id])
            if track.whole is None
            else spliced(track.whole, track.splices(self._edits[track.id]))
            for track in self._tracks
        }

    @cached_property
    def first_pass(self) -> dict[str, str]:
        """The texts as they came, by id."""
        return {track.id: track.text for track in self._tracks}

    @property
    def contents(self) -> list[str]:
        """What `save` would write for each file or string, with its times and tags."""
        return [each.text for each in self._edited]

    def save(self, path: FilePath) -> None:
        """Writes a file, or a folder with a file for each that was read, as `correct -o` does."""
        paths = output_paths(path, self._files)
        refuse_overwriting(paths, inputs_among(*(each.path for each in self._files)))
        for own, edited in zip(paths, self._edited, strict=True):
            with open_output(own) as file:
                file.write(edited.data)

    def rows(self) -> Iterator[Row]:
        """Yields the changes and suggestions, for a table or a report."""
        for name, text in self.first_pass.items():
            yield from rows_of(
                name, text, self.changes[name], self.suggestions[name], is_final=False
            )

    def excerpts(self) -> dict[str, list[Excerpt]]:
        """By id, the corrected text in short parts, for a report."""
        return {track.id: list(_excerpts(track, self.changes[track.id])) for track in self._tracks}

    def as_dict(self) -> dict[str, Any]:
        """Returns the keys of --json."""
        texts = {"texts": self.texts, "first_pass": self.first_pass}
        return {"transcripts": len(self.changes), **texts, **self._record("place")}

    def __repr__(self) -> str:
        return self._lines("transcripts", {})

    @property
    def _tracks(self) -> list[Track]:
        return [track for each in self._files for track in each.tracks]

    @cached_property
    def _edits(self) -> dict[str, list[Edit]]:
        return {name: [each.edit for each in own] for name, own in self.changes.items()}

    @property
    def _edited(self) -> list[ExactText | WordFile]:
        return [each.edited(self._edits) for each in self._files]


def _excerpts(track: Track, changes: Sequence[Correction]) -> Iterator[Excerpt]:
    """They begin where lines do, and part no change."""
    inner = {place for each in changes for place in range(each.place + 1, each.edit.end)}
    starts = track.offsets[:1]
    for offset in track.offsets:
        if offset - starts[-1] >= _EXCERPT and offset not in inner:
            starts.append(offset)
    waiting = list(reversed(changes))
    for start, end in zip(starts, [*starts[1:], len(track.text)], strict=False):
        text = ""
        done = start
        own = []
        while waiting and waiting[-1].place < end:
            change = waiting.pop()
            text += track.text[done : change.place]
            own.append(Change(*change)._replace(offset=len(text)))
            text += change.new
            done = change.edit.end
        times = track.times_of(start, start + 1)
        yield Excerpt(times and times[0], text + track.text[done:end], own)


def output_paths(given: FilePath, files: Sequence[Editable]) -> list[Path]:
    """One for each file. Raises if they cannot be written."""
    path = Path(given)
    if is_folder(path) or os.fspath(given).endswith(("/", os.sep)):
        paths = [path.joinpath(*safe_parts(str(each.name))) for each in files]
    elif len(files) > 1:
        raise LmadaptError(f"{len(files)} transcripts need a folder to go to. Give -o FOLDER/.")
    else:
        paths = [path]
        suffix = content_suffix(path)
        format = files[0].format
        own = f".{'json' if format in JSON_FORMATS else format}"
        is_telling = suffix in _TELLING_SUFFIXES or (format == "docx" and can_be_read_twice(path))
        if format == "docx" and path == STANDARD_STREAM and sys.stdout.isatty():
            raise LmadaptError("a Word file cannot be shown in a terminal. Give -o FILE.docx.")
        if is_telling and suffix not in (own, content_suffix(files[0].name)):
            raise LmadaptError(
                f"{path}: a transcript is written in the form that it came in, which is "
                f"{format}, and not {suffix or 'text'}."
            )
    refuse_same_outputs(paths)
    for each in paths:
        check_output(each)
    return paths
