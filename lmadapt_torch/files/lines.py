"""Files with one record a line, parsed by pattern, so that an error can name the line."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.strings import split_lines, to_numpy
from lmadapt_torch.files.text_file import TextFile
from lmadapt_torch.progress import progress

KEYED_TEXT = r"(?P<id>\S+)\s*(?P<text>.*)"
NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf(?:inity)?))"


@dataclass(frozen=True)
class Lines:
    text: pa.Array  # [lines] trimmed
    paths: Sequence[Path]
    files: NDArray[np.int64]  # [lines] the path of each
    line_numbers: NDArray[np.int64]  # [lines] from 1 in each file

    @staticmethod
    def read(sources: Sequence[TextFile], *, blank: bool = False) -> "Lines":
        """Blank lines are left out, unless asked for."""
        paths = [source.path for source in sources]
        contents = [file.read().data.removesuffix(b"\n") for file in progress(sources, "reading")]
        counts = np.array([data.count(b"\n") + 1 for data in contents])
        files = np.arange(len(paths)).repeat(counts)
        line_numbers = np.arange(len(files)) - (counts.cumsum() - counts)[files] + 1
        lines = Lines(split_lines(b"\n".join(contents)), paths, files, line_numbers)
        return lines if blank else lines.filter(to_numpy(pc.binary_length(lines.text)) > 0)

    @staticmethod
    def of_block(block: Block) -> "Lines":
        text = split_lines(block.data)
        places = np.arange(len(text))
        lines = Lines(text, [block.path], np.zeros_like(places), places + block.line)
        return lines.filter(to_numpy(pc.binary_length(text)) > 0)

    def __len__(self) -> int:
        return len(self.text)

    def filter(self, mask: NDArray[np.bool_]) -> "Lines":
        return Lines(self.text.filter(mask), self.paths, self.files[mask], self.line_numbers[mask])

    def matching(self, pattern: str) -> NDArray[np.bool_]:
        return to_numpy(pc.match_substring_regex(self.text, pattern))

    def where(self, line: int) -> str:
        return f"{self.paths[self.files[line]]}, line {self.line_numbers[line]}"

    def refuse(self, faults: NDArray[np.bool_], cause: str, ids: pa.Array | None = None) -> None:
        """Raise for the first of faults [lines]. Its id takes the place of {} in the cause."""
        if faults.any():
            line = int(faults.argmax())
            raise LmadaptError(f"{self.where(line)}: {cause.format(ids and ids[line])}.")

    def parse(self, pattern: str, form: str) -> list[pa.Array]:
        """The pattern's named groups. Every line must match it whole; `form` tells a user how."""
        found = pc.extract_regex(self.text, f"^{pattern}$")
        self.refuse(to_numpy(found.is_null()), f"expected {form}")
        return list(found.flatten())

    def refuse_repeats(self, ids: pa.Array) -> None:
        self.refuse(is_duplicate(ids), "the id '{}' is repeated", ids)


def parse_floats(values: pa.Array) -> NDArray[np.float64]:
    """Strings that match `NUMBER`, as numbers; NaN for a null."""
    return to_numpy(pc.ascii_ltrim(values, "+").cast(pa.float64()).fill_null(np.nan))


def first_seen_codes(values: pa.Array) -> NDArray[np.int64]:
    """The values numbered from 0, in the order that they first appear."""
    return to_numpy(values.dictionary_encode(null_encoding="encode").indices).astype(np.int64)


def is_duplicate(values: pa.Array) -> NDArray[np.bool_]:
    """True at each value that has appeared before."""
    highest_so_far = np.maximum.accumulate(first_seen_codes(values))  # only a new value raises it
    return np.equal(np.diff(highest_so_far, prepend=-1), 0)
