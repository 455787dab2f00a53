"""What the results of the speech tasks share."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from lmadapt_torch.errors import escape_controls
from lmadapt_torch.files import FilePath
from lmadapt_torch.nbest import Choice
from lmadapt_torch.notes.archive.found import Retrieved, retrieved_records, retrieved_summary
from lmadapt_torch.settings import Settings
from lmadapt_torch.tasks.change_tables import Correction, Row, write_changes
from lmadapt_torch.transcript import Change
from lmadapt_torch.transcript.scoring.error_rates import Comparison, ErrorRate, NamedRates

_SHOWN_CHANGES = 3
_KEYS = ("start", "end", "old", "new", "note", "source", "confidence")


@dataclass(frozen=True, repr=False, eq=False)
class AdaptedChoice(Choice):
    """The result of rescoring or of decoding, which is compared with the static model's."""

    protocol: str
    retrieved: Retrieved | None  # if there was an archive
    weights: Settings

    _FIRST: ClassVar[str]  # the name of the error rate before any model was used

    @property
    def static_wer(self) -> float | None:
        return self._percent("static")

    @property
    def oracle_wer(self) -> float | None:
        return self._percent("oracle")

    @property
    def against_static(self) -> Comparison | None:
        return self._against(self._FINAL, "static")

    def as_dict(self) -> dict[str, Any]:
        figures = f"{self._FIRST}_wer", "static_wer", "wer", "oracle_wer", "against_static"
        summary = {"protocol": self.protocol, **self._summary(figures)}
        return summary | {"weights": self.weights.model_dump(), **retrieved_records(self.retrieved)}

    def __repr__(self) -> str:
        test = None if self.protocol == "static" else self.against_static
        retrieved = retrieved_summary(self.retrieved)
        return self._lines(
            {"against static": test, "protocol": self.protocol, "retrieved": retrieved}
        )


@dataclass(frozen=True, repr=False, eq=False)
class Revised(NamedRates, ABC):
    """The result of transcribing or of correcting, which is compared with the first pass.

    Error rates are in percent, without letter case and punctuation; None without references.
    """

    changes: Mapping[str, Sequence[Change | Correction]]  # by id: those that were made
    suggestions: Mapping[str, Sequence[Change | Correction]]  # by id: those that were too doubtful
    languages: dict[str, str | None]  # by id; None where there was no speech, or no need to know
    error_rates: dict[str, ErrorRate]
    failed: dict[str, str]  # by id, why an input could not be read
    retrieved: Retrieved | None  # by id, if there was an archive

    _UNCHANGED: ClassVar[str]  # the summary of no changes

    @property
    def changes_summary(self) -> str:
        """How many changes there are, and the commonest."""
        return _summary_of(self.changes, with_confidence=False) or self._UNCHANGED

    @property
    def suggestions_summary(self) -> str | None:
        """The same of the suggestions, with how to take them; None if there are none."""
        summary = _summary_of(self.suggestions, with_confidence=True)
        return (
            summary and f"{summary}. Choose with --report or --save-changes, or give --apply-all."
        )

    def save_changes(self, path: FilePath) -> None:
        """Writes the table that `correct` can `apply`: with tabs, or with commas if named .csv."""
        write_changes(Path(path), self.rows())

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Yields the changes and suggestions, for a table or a report."""

    def _record(self, *more_keys: str) -> dict[str, Any]:
        """Returns the keys of --json that both tasks have. Each change has these keys too."""
        record: dict[str, Any] = {"languages": self.languages, "failed": self.failed}
        if (test := self.against_first_pass) is not None:
            record["unit"] = self.error_rates["first_pass"].unit
            record["first_pass_wer"] = self.first_pass_wer
            record["wer"] = self.wer
            record["against_first_pass"] = vars(test)
        for kind, changes in {"changes": self.changes, "suggestions": self.suggestions}.items():
            record[kind] = [
                {"id": name, **{key: getattr(change, key) for key in (*_KEYS, *more_keys)}}
                for name, own in changes.items()
                for change in own
            ]
        return record | retrieved_records(self.retrieved)

    def _lines(self, inputs: str, more: Mapping[str, object], *, with_changes: bool = True) -> str:
        """Returns the summary. `inputs` is what to call those that were read."""
        failures = f" ({len(self.failed)} more failed)" if self.failed else ""
        rows = {
            inputs: f"{len(self.changes):,}{failures}",
            "language": ", ".join(dict.fromkeys(filter(None, self.languages.values()))) or None,
            **more,
            "retrieved": retrieved_summary(self.retrieved),
            "changes": self.changes_summary if with_changes else None,
            "suggestions": self.suggestions_summary,
        }
        return self._table(rows, {"against first pass": self.against_first_pass})


def _summary_of(changes: Mapping[str, Sequence[Any]], *, with_confidence: bool) -> str | None:
    """Returns how many changes there are, and the commonest; None if there are none."""
    listed = [each for own in changes.values() for each in own]
    if with_confidence:
        listed.sort(key=lambda each: -each.confidence)
    pairs = [(" ".join(each.old.split()), each.new) for each in listed]
    counts = Counter(pairs)
    commonest = []
    for (old, new), count in counts.most_common(_SHOWN_CHANGES):
        remarks = [f"{count} times"] * (count > 1)
        if with_confidence:
            remarks.append(f"{listed[pairs.index((old, new))].confidence:.0%}")
        remark = f" ({', '.join(remarks)})" if remarks else ""
        commonest.append(f"{old or '(nothing)'} → {new or '(nothing)'}{remark}")
    more = "; --report lists all" if len(counts) > _SHOWN_CHANGES and not with_confidence else ""
    summary = f"{counts.total():,}: {', '.join(commonest)}{more}"
    return escape_controls(summary) if counts else None
