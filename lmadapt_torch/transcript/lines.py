"""A line of speech in a file, and the place in the file of each of its characters."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lmadapt_torch.text.scripts import has_unspaced_script
from lmadapt_torch.transcript.words import Edit

Times = tuple[float, float]  # seconds

# Without its line end, and without the white space or byte-order mark around it.
FILLED_LINE = re.compile(r"[^\s\ufeff](?:[^\r\n]*\S)?")


class Markup(NamedTuple):
    """How a format writes text."""

    pattern: re.Pattern[str]  # of what does not stand for itself: tags and escapes
    decode: Callable[[str], str]  # of a match
    encode: Callable[[str], str]  # of new text


NO_MARKUP = Markup(re.compile("(?!)"), str, str)


@dataclass(frozen=True)
class Line:
    """A line of text or of a cue, a segment of JSON, or one timed word."""

    source: str = field(repr=False)  # the whole file
    start: int  # characters of it
    end: int
    markup: Markup = NO_MARKUP
    times: Times | None = None
    confidence: float | None = None
    is_apart: bool = False  # whether no name can run on into it from the line before
    label: int = 0  # the characters of its text that surely name a speaker or a time

    @property
    def written(self) -> str:
        return self.source[self.start : self.end]

    @cached_property
    def text(self) -> str:
        return self._decoded.strip()

    def splices(self, edit: Edit) -> Iterator[Edit]:
        """The edits of the file that make this edit of the text. Tags within it stay.

        Words that go without a replacement take a space with them.
        """
        start, end = edit.start, edit.end
        if not edit.new and self.text[end : end + 1].isspace():
            end += 1
        elif not edit.new and self.text[start - 1 : start].isspace():
            start -= 1
        for number, place in enumerate(self._places[start:end]):
            yield Edit(*place, "" if number else self.markup.encode(edit.new))

    @property
    def _decoded(self) -> str:
        return self.markup.pattern.sub(lambda found: self.markup.decode(found[0]), self.written)

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """For each character of the text, those of the file that write it."""
        places: list[tuple[int, int]] = []
        done = self.start
        for found in self.markup.pattern.finditer(self.source, self.start, self.end):
            if (decoded := self.markup.decode(found[0])) != found[0]:
                places += ((place, place + 1) for place in range(done, found.start()))
                places += [found.span()] * len(decoded)
                done = found.end()
        places += ((place, place + 1) for place in range(done, self.end))
        return places[len(self._decoded) - len(self._decoded.lstrip()) :]


def spliced(text: str, edits: Iterable[Edit]) -> str:
    """Two edits may overlap only in what they delete."""
    parts: list[str] = []
    done = 0
    for edit in sorted(edits, key=lambda edit: edit.start):
        parts += text[done : edit.start], edit.new
        done = max(done, edit.end)
    return "".join([*parts, text[done:]])


def line_spans(source: str) -> list[tuple[int, int]]:
    """Returns the characters of each line, blank or not, without its end."""
    lines = re.finditer(r"\ufeff?([^\r\n]*)(?:\r*\n|\r|(?<=[^\r\n])\Z)", source)
    return [line.span(1) for line in lines]


def gap_between(before: str, after: str) -> str:
    """Returns what parts two lines once they are one text."""
    return "" if has_unspaced_script(before[-1:]) and has_unspaced_script(after[:1]) else " "


def line_number(source: str, place: int) -> int:
    return len(re.findall(r"\r*\n|\r", source[:place])) + 1
