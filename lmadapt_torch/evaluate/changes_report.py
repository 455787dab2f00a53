"""The page of what the notes changed in some transcripts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from lmadapt_torch.archive import Retrieved
from lmadapt_torch.evaluate.pages import write_page
from lmadapt_torch.progress import clock_time
from lmadapt_torch.transcript import Change, Segment
from lmadapt_torch.transcript.changes import Excerpt, text_around

_CONTEXT = 45  # characters on each side of a change
_NOTE_CONTEXT = 60
_MAX_CHANGES = 5000  # a browser is slow past these
_MAX_SEGMENTS = 5000


class _Row(NamedTuple):
    change: Change
    time: str
    before: str
    after: str
    note: tuple[str, str, str]  # before the term, the term, and after it
    source: str


def write_changes_report(
    path: Path,
    summary: object,
    segments: Mapping[str, Sequence[Segment | Excerpt]],
    retrieved: Retrieved | None = None,
) -> None:
    recordings = []
    n_changes = n_segments = 0
    for name, own in segments.items():
        rows = [_row(segment, change) for segment in own for change in segment.changes]
        text = [(_time(each.start), list(_parts(each))) for each in own if each.text]
        recordings.append(
            {
                "name": name,
                "size": len(rows),
                "has_times": any(each.start is not None for each in own),
                "rows": rows[: max(0, _MAX_CHANGES - n_changes)],
                "text": text if n_segments + len(text) <= _MAX_SEGMENTS else [],
            }
        )
        n_changes += len(rows)
        n_segments += len(text)
    title = f"Changes to {next(iter(segments))}" if len(segments) == 1 else "Changes"
    write_page(path, "changes.html", title, summary, retrieved, recordings=recordings)


def _time(seconds: float | None) -> str:
    return "" if seconds is None else clock_time(seconds)


def _row(segment: Segment | Excerpt, change: Change) -> _Row:
    before, after = text_around(
        segment.text, change.offset, change.offset + len(change.new), _CONTEXT
    )
    return _Row(
        change=change,
        time=_time(change.start),
        before=before,
        after=after,
        note=_excerpt(change.note or "", change.new),
        source=Path(change.source).name if change.source else "",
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
