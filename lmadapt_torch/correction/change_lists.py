"""The list of changes, as a table that a user can prune or edit, and give back."""

import csv
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath, TextFile, open_output
from lmadapt_torch.files.strings import to_nfc
from lmadapt_torch.progress import clock_time
from lmadapt_torch.transcript.changes import text_around
from lmadapt_torch.transcript.editing import Track
from lmadapt_torch.transcript.timed_text import Edit

_COLUMNS = ("id", "place", "time", "old", "new", "context", "note")
_NEEDED = ("id", "place", "old", "new")
_CONTEXT = 40  # characters on each side
_LONGEST_NOTE = 120
_FORMULA_STARTS = ("=", "+", "-", "@")


class Correction(NamedTuple):
    start: float | None  # seconds; None if the transcript has no times
    end: float | None
    old: str
    new: str
    note: str | None  # the line of the notes that has the new term
    source: str | None  # that line's file
    place: int  # of the old words, in the characters of the first pass

    @staticmethod
    def of(track: Track, edit: Edit, note: str | None, source: str | None) -> "Correction":
        start, end = track.times_of(edit.start, edit.end) or (None, None)
        old = track.text[edit.start : edit.end]
        return Correction(
            start=start, end=end, old=old, new=edit.new, note=note, source=source, place=edit.start
        )

    @property
    def edit(self) -> Edit:
        return Edit(self.place, self.place + len(self.old), self.new)


Changes = dict[str, list[Correction]]  # by id, each in order
# A table that `write_changes` wrote, or some of an earlier result's changes.
ChangeSource = FilePath | Mapping[str, Sequence[Correction]]


def write_changes(path: Path, changes: Changes, first_pass: Mapping[str, str]) -> None:
    table = io.StringIO()
    writer = csv.writer(table, delimiter=_delimiter(path), lineterminator="\n")
    writer.writerow(_COLUMNS)
    for name, own in changes.items():
        for change in own:
            old = _one_line(change.old)
            before, after = text_around(first_pass[name], *change.edit[:2], _CONTEXT)
            context = _one_line(f"{before}[{old}]{after}")
            note = _one_line(change.note or "")[:_LONGEST_NOTE]
            time = "" if change.start is None else clock_time(change.start)
            writer.writerow(
                [name, change.place, time, old, change.new, *map(_as_text, (context, note))]
            )
    with open_output(path) as file:
        file.write(table.getvalue().encode(errors="replace"))


def read_changes(
    source: ChangeSource, tracks: Mapping[str, Track], encoding: str | None
) -> Changes:
    """Raises unless the transcripts have each change's old words in its place."""
    rows: Iterator[tuple[str, str, Correction]]
    if isinstance(source, str | os.PathLike):
        rows = _rows(TextFile(source, encoding, compose=False))
    else:
        rows = (("the changes", name, each) for name, own in source.items() for each in own)
    changes: Changes = {name: [] for name in tracks}
    strangers = {}
    for where, name, change in rows:
        if (track := tracks.get(name)) is None:
            strangers[name] = where
        else:
            changes[name].append(_placed(change, track, where))
    for name, where in list(strangers.items())[:1]:
        if not any(changes.values()):
            raise LmadaptError(f"{where}: no transcript has the id '{name}'.")
        notice(
            f"the changes to {len(strangers)} other transcript(s), such as '{name}', are not made."
        )
    for name, own in changes.items():
        own.sort(key=lambda change: change.place)
        for first, second in pairwise(own):
            if first.edit.end > second.place:
                raise LmadaptError(
                    f"in '{name}', two changes overlap at '{second.old}'. Strike one."
                )
    return changes


def _rows(file: TextFile) -> Iterator[tuple[str, str, Correction]]:
    """Where each stands, its id, and the change. A row that begins with # is struck."""
    text = file.read().data.decode()
    header = text.partition("\n")[0]
    reader = csv.DictReader(io.StringIO(text), delimiter=max("\t,;", key=header.count), strict=True)
    try:
        if not set(_NEEDED) <= set(reader.fieldnames or ()):
            raise LmadaptError(
                f"{file.path}: this is no list that --save-changes wrote. Its first line must name "
                f"the columns {', '.join(_NEEDED)}."
            )
        for row in reader:
            where = f"{file.path}, line {reader.line_num}"
            name, place, old, new = (row[column] or "" for column in _NEEDED)
            if name.startswith("#") or not (name + place + old + new).strip():
                continue
            if not (place.isdecimal() and len(place) < 20 and old.strip() and new.strip()):
                raise LmadaptError(f"{where}: expected a place, the old words and the new ones.")
            yield (
                where,
                name,
                Correction(
                    start=None,
                    end=None,
                    old=old,
                    new=new,
                    note=row.get("note") or None,
                    source=None,
                    place=int(place),
                ),
            )
    except csv.Error as error:
        raise LmadaptError(f"{file.path}, line {reader.line_num + 1}: {error}.") from error


def _placed(change: Correction, track: Track, where: str) -> Correction:
    """The old words may have a line end where the table has a space."""
    end = change.place
    for word in change.old.split():
        while end > change.place and track.text[end : end + 1].isspace():
            end += 1
        if end < 0 or not track.text.startswith(word, end):
            raise LmadaptError(
                f"{where}: '{track.id}' does not have '{change.old}' at that place. Apply the list "
                "to the transcript that it was made from, as it was then."
            )
        end += len(word)
    edit = Edit(change.place, end, to_nfc(_one_line(change.new)))
    if not (edit.new and end > change.place and track.can_take(edit)):
        raise LmadaptError(
            f"{where}: '{change.new}' has too few words for the lines of '{change.old}'."
        )
    return Correction.of(track, edit, change.note, change.source)


def _delimiter(path: Path) -> str:
    return "," if path.suffix.lower() == ".csv" else "\t"


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _as_text(cell: str) -> str:
    """Guards a cell, so that a spreadsheet does not take it for a formula."""
    return f"…{cell}" if cell.startswith(_FORMULA_STARTS) else cell
