"""What transcribing gives: each recording's text, and its words with times and confidences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lmadapt_torch.files import FilePath
from lmadapt_torch.nbest import NbestLists
from lmadapt_torch.search import DecodingWeights
from lmadapt_torch.tasks.change_tables import Correction, Row, rows_of
from lmadapt_torch.tasks.results import Revised
from lmadapt_torch.tasks.transcribe.output import Output, Transcript, lists_of_transcripts
from lmadapt_torch.transcript import Change, Segment, TimedWord


@dataclass(frozen=True, repr=False, eq=False)
class Transcribed(Revised):
    changes: dict[str, list[Change]]
    suggestions: dict[str, list[Change]]
    weights: DecodingWeights
    protocol: str
    kept: Sequence[str]  # the ids that resuming found finished, and has no text of
    _transcripts: Sequence[Transcript]

    _FINAL = "transcribed"
    _UNCHANGED = "none; the recogniser's own text stands"

    @property
    def best(self) -> dict[str, str]:
        """The texts, by id."""
        return {each.id: each.text for each in self._transcripts}

    @cached_property
    def first_pass(self) -> dict[str, str] | None:
        """The recogniser's own texts, by id."""
        texts = {each.id: each.first_pass for each in self._transcripts}
        made = {name: text for name, text in texts.items() if text is not None}
        return made if len(made) == len(texts) else None

    @cached_property
    def segments(self) -> dict[str, list[Segment]]:
        return {
            each.id: [segment for segment in each.segments if segment.text]
            for each in self._transcripts
        }

    @cached_property
    def words(self) -> dict[str, list[TimedWord]]:
        return {each.id: each.words for each in self._transcripts}

    @cached_property
    def lists(self) -> NbestLists:
        """A recording of several segments has only its best text."""
        return lists_of_transcripts(self._transcripts)

    def save(self, path: FilePath, format: str | None = None) -> None:
        """Writes a file, or a folder with a file for each recording, as `transcribe -o` does."""
        Output.of(path, format, [*self.best, *self.failed, *self.kept]).save(self._transcripts)

    def rows(self) -> Iterator[Row]:
        """Yields the changes and suggestions, for a table or a report."""
        for each in self._transcripts:
            text = each.text
            changes: list[Correction] = []
            suggestions: list[Correction] = []
            end = 0
            for segment in each.segments:
                start = text.index(segment.text.rstrip(), end)
                end = start + len(segment.text.rstrip())
                changes += (_placed(change, start) for change in segment.changes)
                suggestions += (_placed(change, start) for change in segment.suggestions)
            yield from rows_of(each.id, text, changes, suggestions, is_final=True)

    def as_dict(self) -> dict[str, Any]:
        """Returns the keys of --json."""
        return {
            "protocol": self.protocol,
            "recordings": len(self._transcripts),
            "kept": list(self.kept),
            "weights": self.weights.model_dump(),
            "texts": self.best,
            "first_pass": self.first_pass,
            **self._record(),
        }

    def __repr__(self) -> str:
        rows = {
            "finished before": f"{len(self.kept):,}" if self.kept else None,
            "words": f"{sum(map(len, self.words.values())):,}",
            "adapted to": _EVIDENCE[self.protocol],
        }
        return self._lines("recordings", rows, with_changes=self.protocol != "static")


def _placed(change: Change, segment_start: int) -> Correction:
    return Correction(*change)._replace(place=segment_start + change.offset)


_EVIDENCE = {
    "static": None,
    "given": "the notes",
    "first-pass": "the rest of the recording",
    "causal": "what was said before",
}
