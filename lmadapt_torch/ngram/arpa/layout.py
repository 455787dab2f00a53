"""The structure of an ARPA file: its header, and the byte range of each section."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import Bytes
from lmadapt_torch.files.strings import count_lines
from lmadapt_torch.limits import MAX_ORDER

_DATA = re.compile(rb"[ \t]*\\data\\[ \t]*")
_SECTION = re.compile(rb"[ \t]*\\(\d{1,9})-grams:[ \t]*")
_END = re.compile(rb"[ \t]*\\end\\[ \t]*")
_COUNT = re.compile(rb"ngram[ \t]+(\d{1,9})[ \t]*=[ \t]*(\d{1,18})")
_ENTRY = re.compile(rb"^[ \t]*[^ \t\n]", re.MULTILINE)


@dataclass(frozen=True)
class ArpaLayout:
    path: Path
    data: Bytes
    promised: dict[int, int]  # n-grams by order, as the header has it
    sections: list[tuple[int, int]]  # for each order, the range of bytes that holds its entries

    @staticmethod
    def of(data: Bytes, path: Path) -> "ArpaLayout":
        if (mark := data[:100].lstrip()[:5]) in (b"iARPA", b"qARPA"):
            raise LmadaptError(
                f"{path} is in IRSTLM's {mark.decode()} form, which does not hold back-off "
                "probabilities. Convert it with IRSTLM's compile-lm --text=yes."
            )
        opening = _find_line(data, b"\\data\\", _DATA, 0)
        if opening is None:
            kind = "it has no line \\data\\"
            if data[:7] == b"mmap lm":
                kind = "it is KenLM's binary form, which is read only from a file"
            raise LmadaptError(f"{path} is not an ARPA file or a model folder: {kind}.")
        headings = []
        start = opening.end()
        while heading := _find_line(data, b"-grams:", _SECTION, start):
            headings.append(heading)
            start = heading.end()
        closing = _find_line(data, b"\\end\\", _END, start)
        end = closing.start() if closing else _before_broken_marker(data)
        stops = [*(heading.start() for heading in headings), end]
        spans = [(heading.end(), stop) for heading, stop in zip(headings, stops[1:], strict=True)]
        layout = ArpaLayout(path, data, {}, spans)
        layout._read_header(opening.end(), stops[0], ended=bool(closing or headings))
        for order, heading in enumerate(headings, 1):
            if int(heading[1]) != order or order > MAX_ORDER:
                layout.refuse(
                    heading.start(), f"expected \\{order}-grams:, and no order above {MAX_ORDER}."
                )
        if closing is None:
            layout._check_whole()
        if not headings:
            layout.refuse(end, "there is no section \\1-grams:.")
        return layout

    def refuse(self, offset: int, cause: str) -> NoReturn:
        line = count_lines(memoryview(self.data)[: max(0, offset)]) + 1
        raise LmadaptError(f"{self.path}, line {line}: {cause}")

    def compare_counts(self, found: list[int]) -> None:
        counts = dict(enumerate(found, 1))
        wrong = [
            f"{self.promised.get(order, 0)} {order}-grams, but there are {counts.get(order, 0)}"
            for order in sorted(counts.keys() | self.promised.keys())
            if self.promised.get(order, 0) != counts.get(order, 0)
        ]
        if wrong:
            notice(f"{self.path}: the header promises {'; '.join(wrong)}. Reading what is there.")

    def _read_header(self, start: int, end: int, *, ended: bool) -> None:
        for line in self.data[start:end].split(b"\n"):
            if count := _COUNT.fullmatch(line.strip()):
                self.promised[int(count[1])] = int(count[2])
            elif line.strip() and ended:
                self.refuse(start, "expected 'ngram N=COUNT' or \\1-grams:.")
            start += len(line) + 1

    def _check_whole(self) -> None:
        """Without \\end\\, only the header can vouch for the file."""
        last = max(1, len(self.sections))
        found = (
            sum(1 for _ in _ENTRY.finditer(self.data, *self.sections[-1])) if self.sections else 0
        )
        for order in range(last, max([last, *self.promised]) + 1)[: MAX_ORDER + 1]:
            there = found if order == last else 0
            if there < self.promised.get(order, 0) or not self.sections:
                self.refuse(
                    len(self.data) - 1,
                    f"the header promises {self.promised.get(order, 'some')} {order}-grams, but "
                    f"the file ends after {there}. It looks cut short; copy it again.",
                )
        notice(f"{self.path} has no \\end\\, but it holds all that its header promises.")


def _find_line(
    data: Bytes, clue: bytes, line: re.Pattern[bytes], start: int
) -> re.Match[bytes] | None:
    """The first whole line from `start` that matches.

    Searching for its `clue` is far quicker, and for the backslash that begins it quicker still.
    """
    while (start := data.find(b"\\", start)) >= 0 and (place := data.find(clue, start)) >= 0:
        end = data.find(b"\n", place)
        start = len(data) if end < 0 else end
        if match := line.fullmatch(data, data.rfind(b"\n", 0, place) + 1, start):
            return match
    return None


def _before_broken_marker(data: Bytes) -> int:
    """The end of the data, less a last line that is only the start of a marker."""
    last = data.rfind(b"\n") + 1
    whole = _SECTION.fullmatch(data, last) or _DATA.fullmatch(data, last)
    return last if data[last : last + 1] == b"\\" and not whole else len(data)
