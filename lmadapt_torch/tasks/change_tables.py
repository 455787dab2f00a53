"""The changes and suggestions of a result, and the table in which a user chooses among them."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import xxhash

from lmadapt_torch.errors import LmadaptError, escape_controls
from lmadapt_torch.files import FilePath, check_output, open_output
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.csv_tables import separator_for
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.progress import clock_time
from lmadapt_torch.transcript.tracks import Track
from lmadapt_torch.transcript.words import Edit

COLUMNS = ("id", "place", "time", "apply", "confidence", "old", "new", "context", "note")
_CHECK = "check"  # the last column: a hash of all the others, which tells an edited table
_CONTEXT = 40  # characters on each side
_LONGEST_NOTE = 120
# What a spreadsheet would take for a formula, a date or a truth value. It gets an apostrophe first.
NO_PLAIN_TEXT = re.compile(
    r"(?i)'*(?:[=+@-]|(?:true|false|(?:jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]*.?\d+)$)"
)


class Correction(NamedTuple):
    start: float | None  # seconds; None if the transcript has no times
    end: float | None
    old: str
    new: str
    note: str | None  # the line of the notes that has the new term
    source: str | None  # that line's file
    place: int  # of the old words, in the characters of the first pass
    confidence: float | None = None  # that it is right; None if the user chose it

    @staticmethod
    def of(
        track: Track, edit: Edit, note: str | None, source: str | None, confidence: float | None
    ) -> "Correction":
        start, end = track.times_of(edit.start, edit.end) or (None, None)
        return Correction(
            start=start,
            end=end,
            old=track.text[edit.start : edit.end],
            new=edit.new,
            note=note,
            source=source,
            place=edit.start,
            confidence=confidence,
        )

    @property
    def edit(self) -> Edit:
        return Edit(self.place, self.place + len(self.old), self.new)


Changes = dict[str, list[Correction]]  # by id, each in order
# A table that `write_changes` wrote, or some of an earlier result's changes.
ChangeSource = FilePath | Mapping[str, Sequence[Correction]]


class Row(NamedTuple):
    """A change or a suggestion, with the text on each side of it."""

    id: str
    change: Correction
    is_applied: bool
    before: str
    after: str
    has_place: bool  # else `apply` finds it by its context, in a transcript of any format

    @property
    def time(self) -> str:
        return "" if self.change.start is None else clock_time(self.change.start)

    @property
    def cells(self) -> list[str]:
        """Returns a cell for each of the `COLUMNS`."""
        change = self.change
        return [
            _as_text(self.id),
            str(change.place) if self.has_place else "",
            self.time,
            "yes" if self.is_applied else "no",
            "" if change.confidence is None else f"{change.confidence:.2f}",
            _as_text(change.old),
            _as_text(change.new),
            _as_text(f"{self.before}[{change.old}]{self.after}"),
            _as_text(one_line(change.note or "")[:_LONGEST_NOTE]),
        ]


def rows_of(
    name: str,
    text: str,
    changes: Sequence[Correction],
    suggestions: Sequence[Correction],
    *,
    is_final: bool,
) -> Iterator[Row]:
    """Yields them in order. Places are in the text, which has the changes if it `is_final`."""
    marked = [(each, True) for each in changes] + [(each, False) for each in suggestions]
    for change, is_applied in sorted(marked, key=lambda pair: pair[0].place):
        end = change.place + len(change.new if is_final and is_applied else change.old)
        before, after = text_around(text, change.place, end, _CONTEXT)
        yield Row(name, change, is_applied, before, after, has_place=not is_final)


def write_changes(path: Path, rows: Iterable[Row]) -> None:
    """An insertion or a deletion, which only a search makes, has no row."""
    check_table_output(path)
    cells = [row.cells for row in rows if row.change.old and row.change.new]
    check = _check_of(cells)
    lines = table_lines(
        [[*COLUMNS, _CHECK], *([*each, check] for each in cells)], separator_for(path)
    )
    with open_output(path) as file:
        file.write(lines.encode())


def check_table_output(path: Path) -> None:
    """Raises if the file is there, and is anything but a table as `write_changes` left it."""
    check_output(path)
    if not (can_be_read_twice(path) and os.path.isfile(path) and path.stat().st_size):  # noqa: PTH113
        return
    with open_input(path) as file:
        text = file.read().decode(errors="replace")
    try:
        header, *rows = csv.reader(io.StringIO(text), delimiter=separator_for(path))
    except (csv.Error, ValueError):
        header, rows = [], []
    check = _check_of([row[:-1] for row in rows])
    if header != [*COLUMNS, _CHECK] or any(row[-1:] != [check] for row in rows):
        raise LmadaptError(
            f"{path} has been edited, or is no table of changes, so it is not replaced. Delete it, "
            "or choose another name."
        )


def table_lines(rows: Iterable[Sequence[str]], delimiter: str = "\t") -> str:
    table = io.StringIO()
    csv.writer(table, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return table.getvalue()


def one_line(text: str) -> str:
    return " ".join(text.split())


def _check_of(rows: Sequence[Sequence[str]]) -> str:
    return f"x{xxhash.xxh32_hexdigest(table_lines(rows).encode())}"


def _as_text(cell: str) -> str:
    text = escape_controls(one_line(cell)).encode(errors="replace").decode()
    return f"'{text}" if NO_PLAIN_TEXT.match(text) else text


def text_around(text: str, start: int, end: int, size: int) -> tuple[str, str]:
    """The text on each side, cut at a space if it is longer."""
    before = text[:start]
    after = text[end:]
    if len(before) > size:
        before = "…" + re.sub(r"^\S{0,15} ", "", before[-size:])
    if len(after) > size:
        after = re.sub(r" \S{0,15}$", "", after[:size]) + "…"
    return before, after
