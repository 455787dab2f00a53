"""The page of what the notes changed in some transcripts, and of what they suggest."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from lmadapt_torch.progress import clock_time
from lmadapt_torch.tasks.change_tables import COLUMNS, Row, table_lines, text_around
from lmadapt_torch.tasks.reports.pages import write_page
from lmadapt_torch.tasks.results import Revised
from lmadapt_torch.transcript import Change, Segment
from lmadapt_torch.transcript.segments import Excerpt

_SAVING = "save_changes.js"
_NOTE_CONTEXT = 60
_MAX_SEGMENTS = 5000  # of the whole transcripts; a browser is slow past these


class _Shown(NamedTuple):
    row: Row
    note: tuple[str, str, str]  # before the term, the term, and after it
    source: str
    cells: tuple[str, str]  # of its line in a table of changes: before `apply`, and after it


def write_changes_report(
    path: Path,
    result: Revised,
    segments: Mapping[str, Sequence[Segment | Excerpt]],
    *,
    is_transcribed: bool,
) -> None:
    rows: dict[str, list[_Shown]] = {name: [] for name in segments}
    for row in result.rows():
        rows[row.id].append(_shown(row))
    recordings = []
    n_segments = 0
    for name, own in segments.items():
        text = [(_time(each.start), list(_parts(each))) for each in own if each.text]
        n_segments += len(text)
        recordings.append(
            {
                "name": name,
                "has_times": any(each.start is not None for each in own),
                "changes": [each for each in rows[name] if each.row.is_applied],
                "suggestions": [each for each in rows[name] if not each.row.is_applied],
                "text": text if n_segments <= _MAX_SEGMENTS else [],
            }
        )
    write_page(
        path,
        "changes.html",
        title=f"Changes to {next(iter(segments))}" if len(segments) == 1 else "Changes",
        summary=result,
        retrieved=result.retrieved,
        script=_SAVING if any(rows.values()) else None,
        recordings=recordings,
        header=table_lines([COLUMNS]).rstrip(),
        is_transcribed=is_transcribed,
    )


def _time(seconds: float | None) -> str:
    return "" if seconds is None else clock_time(seconds)


def _shown(row: Row) -> _Shown:
    change = row.change
    column = COLUMNS.index("apply")
    cells = row.cells
    sides = cells[:column], cells[column + 1 :]
    before, after = (table_lines([side]).rstrip("\n") for side in sides)
    return _Shown(
        row=row,
        note=_excerpt(change.note or "", change.new),
        source=Path(change.source).name if change.source else "",
        cells=(before, after),
    )


def _excerpt(note: str, new: str) -> tuple[str, str, str]:
    """The part of the note around the new words, or around the longest of them that it has."""
    for words in [new, *sorted(re.findall(r"\w+", new), key=len, reverse=True)]:
        if words and (found := re.search(re.escape(words), note, re.IGNORECASE)):
            before, after = text_around(note, *found.span(), _NOTE_CONTEXT)
            return before, found[0], after
    return "", "", text_around(note, 0, 0, 2 * _NOTE_CONTEXT)[1]


def _parts(segment: Segment | Excerpt) -> Iterator[tuple[str, Change | None]]:
    """The text up to each change, with that change; and then the rest."""
    done = 0
    for change in segment.changes:
        yield segment.text[done : change.offset], change
        done = change.offset + len(change.new)
    yield segment.text[done:], None
