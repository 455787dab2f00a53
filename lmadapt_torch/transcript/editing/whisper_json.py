"""The JSON of Whisper, WhisperX, whisper.cpp and Hugging Face's pipeline.

It may have the same speech as a whole `text`, as segments and as words. All three are changed.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.text.formats.whisper import SEGMENT_LISTS
from lmadapt_torch.transcript.editing.json_nodes import Node, parsed
from lmadapt_torch.transcript.editing.lines import Line, Markup, Times
from lmadapt_torch.transcript.editing.tracks import Track
from lmadapt_torch.transcript.editing.word_tracks import WordTrack
from lmadapt_torch.transcript.timed_text import Edit

_ESCAPE = re.compile(r"\\u[dD][89abAB]..\\u[dD][c-fC-F]..|\\u....|\\.")
_CONFIDENCE_KEYS = ("probability", "confidence", "score", "p")
# The paths of the start and the end, and their units in a second.
_TIME_KEYS: tuple[tuple[tuple[str | int, ...], tuple[str | int, ...], int], ...] = (
    (("start",), ("end",), 1),
    (("timestamp", 0), ("timestamp", 1), 1),
    (("offsets", "from"), ("offsets", "to"), 1000),
)
_END_PATHS = (*(end for _, end, _ in _TIME_KEYS), ("timestamps", "to"))


class _Entry(NamedTuple):
    """An object that has a text."""

    node: Node
    line: Line
    siblings: list[Node]  # of its array
    number: int  # among them


@dataclass
class _JsonWords(WordTrack):
    entries: list[_Entry] = field(default_factory=list, repr=False)  # of each line

    def rewritten(self, numbers: range, text: str) -> Iterator[Edit]:
        """The first entry takes the text, and the end of the last. The others go."""
        first, last = self.entries[numbers[0]], self.entries[numbers[-1]]
        if first.siblings is not last.siblings:
            return
        if not text:
            yield _without(first.siblings, first.number, last.number)
            return
        yield from first.line.splices(Edit(0, len(first.line.text), text))
        if last is not first:
            yield Edit(first.node.end, last.node.end, "")
            for path in _END_PATHS:
                if (old := first.node.get(*path)) and (new := last.node.get(*path)):
                    yield Edit(old.start, old.end, new.written)


def whisper_track(source: str, path: Path, name: str) -> Track:
    try:
        root = parsed(source)
    except (ValueError, RecursionError) as error:
        raise LmadaptError(f"{path}: this is not one whole JSON value ({error}).") from error
    markup = Markup(_ESCAPE, _unescaped, partial(_escaped, is_ascii=source.isascii()))
    listed = next(filter(None, map(root.get, SEGMENT_LISTS)), root)
    segments = _entries([listed], markup)
    whole = _line(root, markup, None)
    is_empty = root.get("text") is None and listed.written.replace(" ", "") == "[]"
    if len(segments) < len(listed.items) or not (segments or whole or is_empty):
        raise LmadaptError(
            f'{path}: expected Whisper\'s JSON: one object, with a "text", or with "segments" that '
            "each have one."
        )

    def within_segments(key: str) -> list[_Entry]:
        return _entries([each.node.get(key) for each in segments], markup)

    word_lists = [within_segments("words")]
    word_lists += (_entries([root.get(key)], markup) for key in ("words", "word_segments"))
    words = [_word_track(name, each) for each in word_lists if each]
    texts = [] if whole is None else [Track(name, [whole])]
    if not segments:
        track = texts.pop() if texts else Track(name, [])
    elif len(segments) > 1 and not words and all(" " not in each.line.text for each in segments):
        track = _word_track(name, segments)
    else:
        track = Track(name, [each.line for each in segments])
    track.mirrors = [*texts, *words]
    tokens = [each for each in within_segments("tokens") if not each.line.text.startswith("[_")]
    if words:
        track.timed = words[0]
    else:
        track.timed = _word_track(name, tokens) if tokens else None
    return track


def _word_track(name: str, entries: Sequence[_Entry]) -> Track:
    filled = [each for each in entries if each.line.text]
    return _JsonWords(name, [each.line for each in filled], entries=filled)


def _entries(arrays: Sequence[Node | None], markup: Markup) -> list[_Entry]:
    entries: list[_Entry] = []
    for items in (array.items for array in arrays if array is not None):
        for number, item in enumerate(items):
            if line := _line(item, markup, items[number - 1] if number else None):
                entries.append(_Entry(item, line, items, number))
    return entries


def _line(node: Node, markup: Markup, before: Node | None) -> Line | None:
    text = node.get("text") or node.get("word")
    if text is None or not text.is_string:
        return None
    confidences = (found.number for key in _CONFIDENCE_KEYS if (found := node.get(key)))
    labels = (own.get("speaker") for own in (node, before or node))
    speakers = {label and label.written for label in labels}
    return Line(
        source=node.source,
        start=text.start + 1,
        end=text.end - 1,
        markup=markup,
        times=_times(node),
        confidence=next(
            (each for each in confidences if each is not None and 0 <= each <= 1), None
        ),
        is_apart=len(speakers) > 1,
    )


def _times(node: Node) -> Times | None:
    for *paths, units in _TIME_KEYS:
        start, end = (found.number if (found := node.get(*path)) else None for path in paths)
        if start is not None:
            return start / units, (start if end is None else end) / units
    return None


def _without(items: list[Node], first: int, last: int) -> Edit:
    """Deletes these items of an array, with a comma for each."""
    if last + 1 < len(items):
        return Edit(items[first].start, items[last + 1].start, "")
    return Edit(items[first - 1].end if first else items[0].start, items[last].end, "")


def _unescaped(escape: str) -> str:
    text: str = json.loads(f'"{escape}"')
    return text.encode(errors="replace").decode()  # half of a surrogate pair is no character


def _escaped(text: str, *, is_ascii: bool) -> str:
    return json.dumps(text, ensure_ascii=is_ascii)[1:-1]
