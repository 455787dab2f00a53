"""The JSON of recognisers, which may have the same speech whole, as segments and as words.

One list of entries is the track. Every other text in the file that has its speech is changed with
it, wherever the format keeps that.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.transcript.formats.json_nodes import Node, parsed
from lmadapt_torch.transcript.lines import Line, Markup, Times, spliced
from lmadapt_torch.transcript.tracks import JoiningTrack, Track
from lmadapt_torch.transcript.words import Edit

Keys = tuple[str, ...]  # from the root to an entry, without the indices of arrays
Address = tuple[str | int, ...]  # from an entry to one of its values

_ESCAPE = re.compile(r"\\u[dD][89abAB]..\\u[dD][c-fC-F]..|\\u....|\\.")
_TEXTS: tuple[Address, ...] = (
    ("punctuated_word",),
    ("text",),
    ("word",),
    ("transcript",),
    ("content",),
    ("alternatives", 0, "content"),
)
_CONFIDENCES: tuple[Address, ...] = (
    *((key,) for key in ("probability", "confidence", "score", "p")),
    ("alternatives", 0, "confidence"),
)
# The start and the end, and their units in a second, if those are not the format's.
_TIMES: tuple[tuple[Address, Address, int | None], ...] = (
    (("start",), ("end",), None),
    (("start_time",), ("end_time",), None),
    (("timestamp", 0), ("timestamp", 1), None),
    (("offsets", "from"), ("offsets", "to"), 1000),
)
_ENDS = (*(end for _, end, _ in _TIMES), ("timestamps", "to"))
_WORD_LISTS = ("words", "word_segments", "items")
_BETWEEN_SENTENCES = re.compile(r"(?<=\w\w\w[.!?]) (?=[^\s\\a-z])")


class JsonFormat(NamedTuple):
    signature: bytes  # a pattern that its files have
    tracks: tuple[Keys, ...]  # where its speech is; the first that has any counts
    expected: str  # for a message
    units: int = 1  # of its times, in a second
    is_by_channel: bool = False  # whether its track has one channel's speech after another's
    # From the file before and after its splices, it yields those that put its indices right.
    mend: Callable[[Node, Node], Iterable[Edit]] | None = None


class _JsonEntry(NamedTuple):
    """An object that has a text."""

    node: Node
    line: Line
    siblings: list[Node]  # of its array
    number: int  # among them
    channel: str


@dataclass
class _JsonTrack(Track):
    mend: Callable[[Node], Iterable[Edit]] | None = None

    def mended(self, source: str) -> str:
        return source if self.mend is None else spliced(source, self.mend(parsed(source)))


@dataclass
class _JsonWords(JoiningTrack):
    entries: list[_JsonEntry] = field(default_factory=list, repr=False)  # of each line

    def rewritten(self, numbers: range, text: str) -> Iterator[Edit]:
        """The first entry takes the text, and the end of the last. The others go."""
        first, last = self.entries[numbers[0]], self.entries[numbers[-1]]
        if first.siblings is not last.siblings:
            return
        if not text:
            yield without_items(first.siblings, first.number, last.number)
            return
        yield from first.line.splices(Edit(0, len(first.line.text), text))
        if first.node.get("punctuated_word") and (bare := first.node.get("word")):
            word = re.sub(r"^\W+|[^\w+#%]+$", "", text.lower())
            yield Edit(bare.start + 1, bare.end - 1, first.line.markup.encode(word))
        if last is not first:
            yield Edit(first.node.end, last.node.end, "")
            for path in _ENDS:
                if (old := first.node.get(*path)) and (new := last.node.get(*path)):
                    yield Edit(old.start, old.end, new.written)

    def _keeps_lines(self, numbers: range, text: str) -> bool:
        return False


def json_track(source: str, path: Path, name: str, format: JsonFormat) -> Track:
    try:
        root = parsed(source)
        markup = Markup(_ESCAPE, _unescaped, partial(_escaped, is_ascii=source.isascii()))
        lists: dict[Keys, list[_JsonEntry]] = defaultdict(list)
        for keys, entry in _entries(
            root, (), "", partial(_line, markup=markup, units=format.units)
        ):
            lists[keys].append(entry)
    except (ValueError, RecursionError) as error:
        raise LmadaptError(f"{path}: this is not one whole JSON value ({error}).") from error
    listed = next(filter(None, (root.get(*keys) for keys in format.tracks if keys)), root)
    own = next((lists.pop(keys) for keys in format.tracks if keys in lists), [])
    is_empty = re.sub(r"\s", "", listed.written) == "[]"
    if len(own) < len(listed.items) or not (own or is_empty):
        raise LmadaptError(f"{path}: expected {format.expected}.")
    if format.is_by_channel:
        for entries in lists.values():
            entries.sort(key=lambda entry: entry.channel)
    words = [
        _word_track(name, lists.pop(keys))
        for keys in list(lists)
        if keys and keys[-1] in _WORD_LISTS
    ]
    tokens = [
        entry for keys in list(lists) if keys[-1:] == ("tokens",) for entry in lists.pop(keys)
    ]
    if len(own) > 1 and not words and all(" " not in each.line.text for each in own):
        track = _word_track(name, own)
    else:
        lines = [
            line
            for each in own
            for line in _in_sentences(each, is_whole=len(own) == 1 or format.is_by_channel)
        ]
        track = _JsonTrack(name, lines, mend=format.mend and partial(format.mend, root))
    _add_copies(track, [[each.line for each in entries] for entries in lists.values()])
    track.mirrors = [*track.mirrors, *words]
    tokens = [each for each in tokens if not each.line.text.startswith("[_")]
    timed = words or ([_word_track(name, tokens)] if tokens else [])
    track.timed = max(timed, key=lambda each: len(each.lines), default=None)
    return track


def _in_sentences(entry: _JsonEntry, *, is_whole: bool) -> list[Line]:
    """Cuts the text of a whole recording or channel after each sentence."""
    line = entry.line
    if not is_whole:
        return [line]
    gaps = [gap.start() for gap in _BETWEEN_SENTENCES.finditer(line.source, line.start, line.end)]
    spans = pairwise([line.start, *gaps, line.end])
    return [replace(line, start=a, end=b, is_apart=a == line.start) for a, b in spans]


def _add_copies(track: Track, lists: Iterable[list[Line]]) -> None:
    """Lines that the track has to the letter are its copies. Any others are aligned with it."""
    for lines in lists:
        offsets = [0]
        for line in lines:
            later = track.text.find(line.text, offsets[-1])
            offset = later if later >= 0 else track.text.find(line.text)
            if offset < 0:
                track.mirrors = [*track.mirrors, Track(track.id, lines)]
                break
            offsets.append(offset + len(line.text))
        else:
            ends = zip(offsets[1:], lines, strict=True)
            track.copies = [*track.copies, *((end - len(line.text), line) for end, line in ends)]


def _word_track(name: str, entries: Sequence[_JsonEntry]) -> Track:
    filled = [each for each in entries if each.line.text]
    return _JsonWords(name, [each.line for each in filled], entries=filled)


def _entries(
    value: Node, keys: Keys, channel: str, line_of: Callable[[Node, Node], Line | None]
) -> Iterator[tuple[Keys, _JsonEntry]]:
    """Yields the entries in a value, at any depth. Of alternatives, only the first counts."""
    items = value.items or [value]
    for number, item in enumerate(items[:1] if keys[-1:] == ("alternatives",) else items):
        if not item.members:
            continue
        label = item.get("channel_label") or item.get("channel")
        own = label.written if label else str(number) if keys[-1:] == ("channels",) else channel
        if line := line_of(item, items[max(0, number - 1)]):
            yield keys, _JsonEntry(item, line, items, number, own)
        for key, member in item.members.items():
            if member.children and not (line and key == "alternatives"):
                yield from _entries(member, (*keys, key), own, line_of)


def _line(node: Node, before: Node, *, markup: Markup, units: int) -> Line | None:
    text = next((found for path in _TEXTS if (found := node.get(*path)) and found.is_string), None)
    if text is None:
        return None
    confidences = (found.number for path in _CONFIDENCES if (found := node.get(*path)))
    labels = (own.get("speaker") or own.get("speaker_label") for own in (node, before))
    speakers = {label and label.written for label in labels}
    return Line(
        source=node.source,
        start=text.start + 1,
        end=text.end - 1,
        markup=markup,
        times=_times(node, units),
        confidence=next(
            (each for each in confidences if each is not None and 0 <= each <= 1), None
        ),
        is_apart=len(speakers) > 1,
    )


def _times(node: Node, usual_units: int) -> Times | None:
    for *paths, own_units in _TIMES:
        start, end = (found.number if (found := node.get(*path)) else None for path in paths)
        if start is not None:
            units = own_units or usual_units
            return start / units, (start if end is None else end) / units
    return None


def without_items(items: list[Node], first: int, last: int) -> Edit:
    """Deletes these items of an array, with a comma for each."""
    if last + 1 < len(items):
        return Edit(items[first].start, items[last + 1].start, "")
    return Edit(items[first - 1].end if first else items[0].start, items[last].end, "")


def _unescaped(escape: str) -> str:
    text: str = json.loads(f'"{escape}"')
    return text.encode(errors="replace").decode()  # half of a surrogate pair is no character


def _escaped(text: str, *, is_ascii: bool) -> str:
    return json.dumps(text, ensure_ascii=is_ascii)[1:-1]
