"""Captions that show the same speech in several cues: they roll up, grow, or highlight a word."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise

from lmadapt_torch.text.scripts import has_unspaced_script
from lmadapt_torch.transcript.lines import Line, gap_between
from lmadapt_torch.transcript.speakers import with_labels
from lmadapt_torch.transcript.tracks import Track
from lmadapt_torch.transcript.words import Edit

_ROLLING_SHARE = 0.25  # of the cues, that begin with what the one before has shown
_SHORTEST_SCROLL = 2  # words; one could be there twice by chance


class RollingTrack(Track):
    """Its lines have the speech once, and are not in the file. All that are, are its copies."""

    def _own_splices(self, parts: Sequence[Edit]) -> Iterator[Edit]:
        return iter(())

    def _within_lines(self, edit: Edit) -> list[Edit]:
        """Words that scroll in one by one are lines of their own, but some copy has them all."""
        is_whole = (
            edit.start - at >= 0 and edit.end - at <= len(each.text) for at, each in self.copies
        )
        return super()._within_lines(edit) or ([edit] if any(is_whole) else [])


def rolling_track(cues: Sequence[Sequence[Line]], name: str) -> Track | None:
    """Returns the track of these cues, or None if none of them is a copy."""
    repeated = _repeated_sizes(cues)
    if not any(repeated):
        return None
    lines: list[Line] = []
    copies = []
    size = 0  # of the track's text so far
    for cue, n_repeated in zip(cues, repeated, strict=True):
        offset = size - n_repeated
        for before, line in zip([None, *cue], cue, strict=False):
            if before is not None:
                offset += len(before.text + gap_between(before.text, line.text))
            elif lines and not n_repeated:
                offset += len(gap_between(lines[-1].text, line.text))
            copies.append((offset, line))
            if offset + len(line.text) > size:
                _add(lines, line, n_shown=max(0, size - offset))
                size = offset + len(line.text)
            elif offset + len(line.text) == size and lines[-1].times and line.times:
                lines[-1] = replace(lines[-1], times=(lines[-1].times[0], line.times[1]))
    return RollingTrack(name, with_labels([[line] for line in lines]), copies=copies)


def _add(lines: list[Line], line: Line, n_shown: int) -> None:
    """Adds the text of a line past the characters that have been shown."""
    text = line.text[n_shown:]
    if n_shown:
        last = lines[-1]
        is_growing = n_shown == len(last.text)
        if is_growing or text != gap_between(last.text, text.lstrip()) + text.lstrip():
            text = last.text + text
            times = last.times and line.times and (last.times[0], line.times[1])
            line = replace(lines.pop(), times=times)
    lines.append(Line(text, 0, len(text), times=line.times, is_apart=line.is_apart))


def _repeated_sizes(cues: Sequence[Sequence[Line]]) -> list[int]:
    """Returns how many characters each cue repeats of the one before.

    A speaker may say a thing twice, so a cue that is the same again is a copy only where the file
    rolls, or where the two are shown at once.
    """
    pairs = list(pairwise(cues))
    sizes = [_overlap(*pair) for pair in pairs]
    is_same = [[each.written for each in a] == [each.written for each in b] for a, b in pairs]
    signs = [
        pair for pair, size, same in zip(pairs, sizes, is_same, strict=True) if size and not same
    ]
    is_only_growth = (
        len(signs) == 1
        and len(signs[0][0]) == len(signs[0][1]) == 1
        and signs[0][0][0].text != signs[0][1][0].text
    )
    if signs and len(signs) >= _ROLLING_SHARE * len(pairs) and not is_only_growth:
        return [0, *sizes]
    at_once = (a[0].times and b[0].times and b[0].times[0] < a[0].times[1] for a, b in pairs)
    return [
        0,
        *(
            size if same and both else 0
            for size, same, both in zip(sizes, is_same, at_once, strict=True)
        ),
    ]


def _overlap(before: Sequence[Line], after: Sequence[Line]) -> int:
    """Returns the length of the longest end of one cue's text with which the next begins."""
    text = _joined(before)
    following = _joined(after)
    line_starts = {len(text) - len(_joined(before[first:])) for first in range(len(before))}
    start = text.find(following[0])
    while start >= 0:
        end = text[start:]
        if following.startswith(end) and _is_edge(following, len(end)):
            is_long = _is_edge(text, start) and len(end.split()) >= _SHORTEST_SCROLL
            if start in line_starts or is_long:
                return len(end)
        start = text.find(following[0], start + 1)
    return 0


def _joined(lines: Sequence[Line]) -> str:
    return reduce(
        lambda text, more: text + gap_between(text, more) + more, (each.text for each in lines)
    )


def _is_edge(text: str, place: int) -> bool:
    """Whether a word can begin or end before this character."""
    around = text[place - 1 : place + 1]
    return len(around) < 2 or not around.isalnum() or has_unspaced_script(around)
