"""What transcribing gives: each recording's text, and its words with times and confidences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from lmadapt_torch.archive.found import Retrieved, retrieved_records, retrieved_summary
from lmadapt_torch.correction.change_lists import Correction, Row, rows_of, write_changes
from lmadapt_torch.files import FilePath
from lmadapt_torch.nbest import ErrorRate, NbestLists
from lmadapt_torch.nbest.first_pass_rates import FirstPassRates
from lmadapt_torch.search import DecodingWeights
from lmadapt_torch.speech.output import Output
from lmadapt_torch.speech.transcripts import Transcript, lists_of_transcripts
from lmadapt_torch.transcript import Change, Segment, TimedWord
from lmadapt_torch.transcript.changes import change_records, suggestions_summary, summary_of


@dataclass(frozen=True, repr=False, eq=False)
class Transcribed(FirstPassRates):
    """Error rates are in percent, without letter case and punctuation; None without references."""

    error_rates: dict[str, ErrorRate]
    weights: DecodingWeights
    protocol: str
    failed: dict[str, str]  # by id, why a recording could not be read
    _transcripts: Sequence[Transcript]
    retrieved: Retrieved | None = None  # by the id of each document, if there was an archive
    kept: Sequence[str] = ()  # the ids that resuming found finished, and has no text of
    _FINAL = "transcribed"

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
    def changes(self) -> dict[str, list[Change]]:
        """By id, what the notes and the model changed in the first pass."""
        return {
            each.id: [change for segment in each.segments for change in segment.changes]
            for each in self._transcripts
        }

    @cached_property
    def suggestions(self) -> dict[str, list[Change]]:
        """By id, the changes that were too doubtful to make."""
        return {
            each.id: [change for segment in each.segments for change in segment.suggestions]
            for each in self._transcripts
        }

    @property
    def suggestions_summary(self) -> str | None:
        """How many there are, and the commonest; None if there are none."""
        return suggestions_summary(self.suggestions)

    @property
    def changes_summary(self) -> str:
        """How many there are, and the commonest."""
        return summary_of(self.changes, "none; the recogniser's own text stands")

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

    @property
    def languages(self) -> dict[str, str | None]:
        """By id; None where there was no speech, or no need to know."""
        return {
            name: next((segment.language for segment in segments), None)
            for name, segments in self.segments.items()
        }

    def save(self, path: FilePath, format: str | None = None) -> None:
        """Writes a file, or a folder with a file for each recording, as `transcribe -o` does."""
        Output.of(path, format, [*self.best, *self.failed, *self.kept]).save(self._transcripts)

    def save_changes(self, path: FilePath) -> None:
        """Writes the table that `correct` can `apply` to the transcript."""
        write_changes(Path(path), self.rows())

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
        """The keys of --json."""
        summary = {
            "protocol": self.protocol,
            "recordings": len(self._transcripts),
            "failed": self.failed,
            "kept": list(self.kept),
            "languages": self.languages,
        }
        return summary | {
            **self._figures(),
            "weights": self.weights.model_dump(),
            "texts": self.best,
            "first_pass": self.first_pass,
            "changes": change_records(self.changes),
            "suggestions": change_records(self.suggestions),
            **retrieved_records(self.retrieved),
        }

    def __repr__(self) -> str:
        failures = f" ({len(self.failed)} more failed)" if self.failed else ""
        rows: dict[str, object] = {
            "recordings": f"{len(self._transcripts):,}{failures}",
            "finished before": f"{len(self.kept):,}" if self.kept else None,
            "language": ", ".join(dict.fromkeys(filter(None, self.languages.values()))) or None,
            "words": f"{sum(map(len, self.words.values())):,}",
            "adapted to": _EVIDENCE[self.protocol],
            "retrieved": retrieved_summary(self.retrieved),
            "changes": None if self.protocol == "static" else self.changes_summary,
            "suggestions": self.suggestions_summary,
        }
        return self._lines(rows)


def _placed(change: Change, segment_start: int) -> Correction:
    return Correction(*change)._replace(place=segment_start + change.offset)


_EVIDENCE = {
    "static": None,
    "given": "the notes",
    "first-pass": "the rest of the recording",
    "causal": "what was said before",
}
