"""Laying a transcript out as subtitles: the cues, their lines, and when each is shown.

Dynamic programming finds the cheapest breaks for the whole recording, as Knuth and Plass break a
paragraph. The limits on lines, durations and reading speed are those usual in broadcasting.
"""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from lmadapt_torch.transcript.breaks import SENTENCE, Chunk, chunks_of
from lmadapt_torch.transcript.segments import Segment

LINE_WIDTH = 42  # in Latin characters
_WIDE_CHARACTER = LINE_WIDTH / 16  # a line holds 16 of Chinese, Japanese or Korean
# These are in seconds.
MIN_DURATION = 1.0
MAX_DURATION = 7.0
_GAP = 0.08  # between cues: two frames, so that the eye sees the change
_LINGER = 0.4  # after the last word
_MAX_LEAD = 0.25  # before the first word, for a cue that is short of time
_MAX_LAG = 0.4  # likewise after it, where the cue before is short of time
_USUAL_PAUSE = 0.6
_MAX_PAUSE = 2.0  # within a cue
# These are in Latin characters a second.
_EASY_READING = 17
_FAST_READING = 20

# Costs, on the scale of those in `breaks`.
_CUE = 1.0
_LINE_BREAK_SHARE = 0.5  # of the cost of a break between cues
_UNEVEN_LINES = 3.0  # for a full line beside an empty one
_SHORT_OF_TIME = 30.0  # for each second under `MIN_DURATION`
_PAUSE = 6.0  # for each second over `_USUAL_PAUSE`
_WHOLE_SENTENCES = 6.0  # for each further one in a cue
_ACROSS_SENTENCES = 40.0  # for a cue that has a part of one sentence, and some of another
_FRAGMENT = 4.0  # for a cue under `_FRAGMENT_WIDTH` that is only a part of its sentence
_FRAGMENT_WIDTH = 14


class Cue(NamedTuple):
    start: float  # seconds
    end: float
    lines: tuple[str, ...]


def cues_of(segments: Sequence[Segment]) -> list[Cue]:
    """The subtitles of one recording. A word that is wider than a line has a line to itself."""
    return _timed(list(_Layout(chunks_of(segments)).cues()))


def text_width(text: str) -> float:
    """The width in Latin characters. A combining mark takes no room."""
    visible = (each for each in text if unicodedata.category(each) not in ("Mn", "Me", "Cf"))
    return sum(
        _WIDE_CHARACTER if unicodedata.east_asian_width(each) in "WF" else 1 for each in visible
    )


class _Layout:
    """A span of chunks runs from `first` up to `stop`, as a slice does."""

    def __init__(self, chunks: Sequence[Chunk]) -> None:
        self._chunks = chunks
        self._offsets = [0, *accumulate(text_width(each.text + each.space) for each in chunks)]

    def cues(self) -> Iterator[Cue]:
        """Each has the times of its speech."""
        totals = [0.0]  # the least cost of the chunks before each place
        firsts = [0]  # and where the last cue of that layout begins
        for stop in range(1, len(self._chunks) + 1):
            total, first = min((totals[first] + cost, first) for first, cost in self._ending(stop))
            totals.append(total)
            firsts.append(first)
        stops = [len(self._chunks)]
        while stops[-1]:
            stops.append(firsts[stops[-1]])
        for stop in reversed(stops[:-1]):
            first = firsts[stop]
            middle = self._line_break(first, stop)[1]
            lines = filter(None, (self._text(first, middle), self._text(middle, stop)))
            yield Cue(self._chunks[first].start, self._chunks[stop - 1].end, tuple(lines))

    def _ending(self, stop: int) -> Iterator[tuple[int, float]]:
        """The start and the cost of each cue that could end here."""
        chunks = self._chunks
        last = chunks[stop - 1]
        free_until = chunks[stop].start - _GAP if stop < len(chunks) else math.inf
        pause_cost = 0.0
        inner_sentences = 0
        for first in reversed(range(stop)):
            line_cost = self._line_break(first, stop)[0]
            if first < stop - 1:
                pause = chunks[first + 1].start - chunks[first].end
                duration = last.end - chunks[first].start
                if pause > _MAX_PAUSE or duration > MAX_DURATION or line_cost == math.inf:
                    return
                pause_cost += _PAUSE * max(0, pause - _USUAL_PAUSE)
                inner_sentences += chunks[first].cost == SENTENCE
            cost = _CUE + last.cost + line_cost + pause_cost
            cost += _SHORT_OF_TIME * max(0, MIN_DURATION - (free_until - chunks[first].start))
            if last.cost == SENTENCE and (not first or chunks[first - 1].cost == SENTENCE):
                cost += _WHOLE_SENTENCES * inner_sentences
            else:
                cost += _ACROSS_SENTENCES * inner_sentences
                cost += _FRAGMENT * (self._width(first, stop) < _FRAGMENT_WIDTH)
            yield first, cost

    def _line_break(self, first: int, stop: int) -> tuple[float, int]:
        """The cost, and where the second line begins: at `stop` if there is none."""
        if stop == first + 1 or self._width(first, stop) <= LINE_WIDTH:
            return 0, stop
        best = math.inf, stop
        for middle in range(first + 1, stop):
            upper = self._width(first, middle)
            lower = self._width(middle, stop)
            if max(upper, lower) <= LINE_WIDTH:
                cost = _LINE_BREAK_SHARE * self._chunks[middle - 1].cost
                cost += _UNEVEN_LINES * ((upper - lower) / LINE_WIDTH) ** 2
                best = min(best, (cost, middle))
        return best

    def _width(self, first: int, stop: int) -> float:
        return self._offsets[stop] - self._offsets[first] - len(self._chunks[stop - 1].space)

    def _text(self, first: int, stop: int) -> str:
        return "".join(each.text + each.space for each in self._chunks[first:stop]).rstrip()


def _timed(spoken: Sequence[Cue]) -> list[Cue]:
    """Stretches each cue into the silence around it, to give time to read. None overlap."""
    shown: list[Cue] = []
    for number, cue in enumerate(spoken):
        next_start = spoken[number + 1].start if number + 1 < len(spoken) else math.inf
        free_until = next_start - _GAP
        needed = _reading_time(cue, _FAST_READING)
        lead = min(max(needed - (free_until - cue.start), 0), _MAX_LEAD)
        start = max(cue.start - lead, shown[-1].end + _GAP if shown else 0)
        wanted = max(cue.end + _LINGER, start + _reading_time(cue, _EASY_READING))
        borrowed = min(start + needed, free_until + _MAX_LAG)
        end = max(min(wanted, free_until), borrowed, start + MIN_DURATION)
        shown.append(Cue(start, min(end, start + MAX_DURATION), cue.lines))
    return shown


def _reading_time(cue: Cue, speed: float) -> float:
    return max(MIN_DURATION, sum(map(text_width, cue.lines)) / speed)
