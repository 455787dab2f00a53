"""Reading the changes that a user has chosen, and finding each in its transcript."""

import csv
import io
import os
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from lmadapt_torch.errors import LmadaptError, escape_controls, notice
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.csv_tables import separated
from lmadapt_torch.files.strings import to_nfc
from lmadapt_torch.tasks.change_tables import (
    NO_PLAIN_TEXT,
    Changes,
    ChangeSource,
    Correction,
    one_line,
)
from lmadapt_torch.transcript.tracks import Track
from lmadapt_torch.transcript.words import Edit

_NEEDED = ("id", "place", "old", "new")
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "x", "1", "true"), True),
    **dict.fromkeys(("no", "n", "", "0", "false"), False),
}


class _Choice(NamedTuple):
    where: str  # it stands, for a message
    id: str
    change: Correction
    is_wanted: bool = True
    context: str | None = None  # by which to find it, if it has no place


def read_changes(
    source: ChangeSource, tracks: Mapping[str, Track], encoding: str | None, *, apply_all: bool
) -> Changes:
    """Raises unless the transcripts have each change's old words in its place."""
    ids = _ids_by_spelling(tracks)
    if isinstance(source, str | os.PathLike):
        choices = list(_choices(TextFile(source, encoding, compose=False), ids))
    else:
        choices = [_Choice("the changes", key, each) for key, own in source.items() for each in own]
    # The transcript of one recording may have been saved under any name.
    if len(tracks) == len({each.id for each in choices}) == 1 and choices[0].context is not None:
        ids[choices[0].id] = next(iter(tracks))
    changes: Changes = {name: [] for name in tracks}
    strangers = {each.id: each.where for each in choices if each.id not in ids}
    for choice in choices:
        if choice.id in ids:
            own = changes[ids[choice.id]]
            wish = choice._replace(is_wanted=choice.is_wanted or apply_all)
            own += _corrections(wish, tracks[ids[choice.id]], own)
    for name, where in list(strangers.items())[:1]:
        if all(each.id in strangers for each in choices):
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


def _ids_by_spelling(tracks: Mapping[str, Track]) -> dict[str, str]:
    """The ids, also by what a table makes of them: a spreadsheet saves 0042 as 42."""
    spellings = {escape_controls(one_line(name)): name for name in tracks}
    numbers = (name for name in tracks if re.fullmatch(r"\d+(\.\d+)?", name))
    spellings |= {f"{float(name):.15g}": name for name in numbers}
    return spellings | {name: name for name in tracks}


def _choices(file: TextFile, ids: Mapping[str, str]) -> Iterator[_Choice]:
    """Yields the table's rows. One that begins with # is struck, unless its id does."""
    text, separator = separated(file.read())
    reader = csv.reader(io.StringIO(text), delimiter=separator, strict=True)
    try:
        names = [each.strip().lower() for each in next(filter(None, reader), [])]
        if not set(_NEEDED) <= set(names):
            raise LmadaptError(
                f"{file.path}: this is no list that --save-changes wrote. Its first line must name "
                f"the columns {', '.join(_NEEDED)}."
            )
        for cells in reader:
            row = dict.fromkeys(_NEEDED, "") | dict(
                zip(names, map(_unguarded, cells), strict=False)
            )
            is_struck = cells and cells[0].startswith("#") and cells[0] not in ids
            if not is_struck and "".join(row[name] for name in _NEEDED).strip():
                yield _choice(row, f"{file.path}, line {reader.line_num}")
    except csv.Error as error:
        raise LmadaptError(f"{file.path}, line {reader.line_num}: {error}.") from error


def _unguarded(cell: str) -> str:
    return cell.removeprefix("'") if NO_PLAIN_TEXT.match(cell) else cell


def _choice(row: Mapping[str, str], where: str) -> _Choice:
    place = row["place"].strip()
    context = None if place else row.get("context") or None
    has_place = context is not None or (place.isdecimal() and len(place) < 20)
    if not (has_place and row["old"].strip() and row["new"].strip()):
        raise LmadaptError(f"{where}: expected a place, the old words and the new ones.")
    answer = row.get("apply", "yes").strip()
    if answer.lower() not in _ANSWERS:
        raise LmadaptError(f"{where}: expected yes or no under 'apply', and not '{answer}'.")
    change = Correction(
        start=None,
        end=None,
        old=row["old"],
        new=row["new"],
        note=row.get("note") or None,
        source=None,
        place=int(place or 0),
    )
    return _Choice(where, row["id"], change, _ANSWERS[answer.lower()], context)


def _corrections(choice: _Choice, track: Track, earlier: list[Correction]) -> list[Correction]:
    """Returns the one change that gives the transcript what the user chose; or none."""
    change = choice.change
    if choice.context is not None:
        start, end = _by_context(choice, track, {each.place for each in earlier})
    elif choice.is_wanted:
        start, end = change.place, _end_of_old_words(choice, track)
    else:
        return []
    edit = Edit(start, end, to_nfc(one_line(change.new if choice.is_wanted else change.old)))
    if choice.context is not None and edit.new == one_line(track.text[start:end]):
        return []
    if not (edit.new and end > start and track.can_take(edit)):
        raise LmadaptError(
            f"{choice.where}: '{change.new}' has too few words for the lines of '{change.old}'."
        )
    return [Correction.of(track, edit, change.note, change.source, change.confidence)]


def _end_of_old_words(choice: _Choice, track: Track) -> int:
    """The old words may have a line end where the table has a space."""
    change = choice.change
    end = change.place
    for word in change.old.split():
        while end > change.place and track.text[end : end + 1].isspace():
            end += 1
        if end < 0 or not track.text.startswith(word, end):
            raise LmadaptError(
                f"{choice.where}: '{track.id}' does not have '{change.old}' at that place. Apply "
                "the list to the transcript that it was made from, as it was then."
            )
        end += len(word)
    return end


def _by_context(choice: _Choice, track: Track, taken: set[int]) -> tuple[int, int]:
    """Returns the span between the row's neighbours, which has its old words or a change of them.

    Only letters and digits are compared, since the formats differ in the rest.
    """
    change = choice.change
    before, found, after = (choice.context or "").partition(f"[{change.old}]")
    before, after = (r"\W*".join(re.findall(r"\w", side)) for side in (before, after))
    most = 2 * max(len(change.old), len(change.new)) + 20
    between = rf"\w[\s\S]{{0,{most}}}?(?<=\w)"
    own = "|".join(r"\s*".join(map(re.escape, each.split())) for each in (change.new, change.old))
    pattern = rf"{before or '^'}\W*?(?P<words>{own}|{between})\W*{after or '$'}"
    for match in re.finditer(f"(?={pattern})", track.text) if found else ():
        if match.start("words") not in taken:
            return match.span("words")
    raise LmadaptError(
        f"{choice.where}: '{track.id}' does not have '{choice.context}'. Apply the list to the "
        "transcript that `transcribe` wrote with it."
    )
