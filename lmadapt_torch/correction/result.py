"""What correcting gives: the new texts, and each change with its note."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from lmadapt_torch.archive.found import Retrieved, retrieved_records, retrieved_summary
from lmadapt_torch.correction.change_lists import Changes, Correction, Row, rows_of, write_changes
from lmadapt_torch.correction.output import output_paths
from lmadapt_torch.correction.weights import CorrectionWeights
from lmadapt_torch.files import FilePath, open_output
from lmadapt_torch.files.exact_text import ExactText
from lmadapt_torch.files.overwriting import inputs_among, refuse_overwriting
from lmadapt_torch.nbest import ErrorRate
from lmadapt_torch.nbest.first_pass_rates import FirstPassRates
from lmadapt_torch.transcript.changes import (
    Change,
    Excerpt,
    change_records,
    suggestions_summary,
    summary_of,
)
from lmadapt_torch.transcript.editing import Editable, Track
from lmadapt_torch.transcript.editing.lines import spliced
from lmadapt_torch.transcript.timed_text import Edit

_EXCERPT = 300  # characters, after which an excerpt ends with its line


@dataclass(frozen=True, repr=False, eq=False)
class Corrected(FirstPassRates):
    """Error rates are in percent, without letter case and punctuation; None without references."""

    changes: Changes  # by id: those that were made
    suggestions: Changes  # by id: those that were not
    languages: dict[str, str | None]  # by id; None where there was no need to know
    weights: CorrectionWeights
    error_rates: dict[str, ErrorRate]
    _files: Sequence[Editable]
    retrieved: Retrieved | None = None  # by id, if there was an archive
    failed: dict[str, str] = field(default_factory=dict)  # by id, why a file could not be read
    _FINAL = "corrected"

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

    @property
    def best(self) -> dict[str, str]:
        """The `texts`, by the name that they have in other results."""
        return self.texts

    @cached_property
    def first_pass(self) -> dict[str, str]:
        """The texts as they came, by id."""
        return {track.id: track.text for track in self._tracks}

    @property
    def changes_summary(self) -> str:
        """How many there are, and the commonest."""
        return summary_of(self.changes, "none; the transcript stands")

    @property
    def suggestions_summary(self) -> str | None:
        """The same of the suggestions; None if there are none."""
        return suggestions_summary(self.suggestions)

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

    def save_changes(self, path: FilePath) -> None:
        """Writes the table that `apply` reads: with tabs, or with commas if it is named .csv."""
        write_changes(Path(path), self.rows())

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
        """The keys of --json."""
        summary: dict[str, Any] = {"transcripts": len(self.changes), "languages": self.languages}
        return summary | {
            **self._figures(),
            "texts": self.texts,
            "first_pass": self.first_pass,
            "changes": change_records(self.changes, "place"),
            "suggestions": change_records(self.suggestions, "place"),
            "failed": self.failed,
            **retrieved_records(self.retrieved),
        }

    def __repr__(self) -> str:
        failures = f" ({len(self.failed)} more failed)" if self.failed else ""
        rows: dict[str, object] = {
            "transcripts": f"{len(self.changes):,}{failures}",
            "language": ", ".join(dict.fromkeys(filter(None, self.languages.values()))) or None,
            "retrieved": retrieved_summary(self.retrieved),
            "changes": self.changes_summary,
            "suggestions": self.suggestions_summary,
        }
        return self._lines(rows)

    @property
    def _tracks(self) -> list[Track]:
        return [track for each in self._files for track in each.tracks]

    @cached_property
    def _edits(self) -> dict[str, list[Edit]]:
        return {name: [each.edit for each in own] for name, own in self.changes.items()}

    @property
    def _edited(self) -> list[ExactText]:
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
