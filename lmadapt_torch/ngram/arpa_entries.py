"""The lines of an ARPA section, as columns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.ngram.arpa_layout import ArpaLayout
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import map_batches
from lmadapt_torch.text.strings import numbers

_BATCH_BYTES = 1 << 23


@dataclass(frozen=True)
class Entries:
    words: pa.Array  # [n-grams * order] each n-gram's words in turn: bytes, or ids
    log_probs: NDArray[np.float32]  # [n-grams] natural logs
    log_backoffs: NDArray[np.float32]  # [n-grams] 0 where the line has none


def read_entries(layout: ArpaLayout, order: int, number: Callable[[pa.Array], pa.Array]) -> Entries:
    """`number` maps words to what is kept of them, or to null for one that is not a unigram."""
    start, end = layout.sections[order - 1]
    marks = (
        layout.data.find(b"\n", mark, end)
        for mark in range(start + _BATCH_BYTES, end, _BATCH_BYTES)
    )
    spans = list(pairwise([start, *(mark for mark in marks if mark >= 0), end]))
    work = map_batches(lambda span: _parse(layout, order, number, *span), spans)
    parts = list(progress(work, f"reading {order}-grams", len(spans)))
    return Entries(
        pa.concat_arrays([part.words for part in parts]),
        np.concatenate([part.log_probs for part in parts]),
        np.concatenate([part.log_backoffs for part in parts]),
    )


def _parse(
    layout: ArpaLayout, order: int, number: Callable[[pa.Array], pa.Array], start: int, end: int
) -> Entries:
    codes = np.frombuffer(layout.data, np.uint8, end - start, start)
    breaks = codes == ord("\n")
    gaps = np.concatenate([[True], breaks | (codes == ord(" ")) | (codes == ord("\t")), [True]])
    # Fields and gaps take turns, so field n is piece 2n.
    edges = np.append(np.flatnonzero(gaps[1:] != gaps[:-1]), len(codes))
    pieces = pa.LargeBinaryArray.from_buffers(
        pa.large_binary(), len(edges) - 1, [None, pa.py_buffer(edges), pa.py_buffer(codes)]
    )
    line_starts = np.searchsorted(edges[:-1:2], np.append(0, np.flatnonzero(breaks)))
    widths = np.diff(line_starts, append=len(edges) // 2)
    firsts, widths = 2 * line_starts[widths > 0], widths[widths > 0]

    def check(good: NDArray[np.bool_], where: NDArray[np.int64], cause: str) -> None:
        if not good.all():
            piece = where[good.argmin()]
            text = pieces[piece].as_py()[:40].decode(errors="replace")
            layout.refuse(start + int(edges[piece]), cause.format(text))

    def logs(where: NDArray[np.int64]) -> NDArray[np.float32]:
        values = _floats(pieces.take(where))
        check(values < 1e30, where, "'{}' is not a log probability or back-off weight.")
        return np.where(values < -1e30, -np.inf, values) * np.float32(math.log(10))

    shape = f"expected a log probability, {order} word(s) and perhaps a back-off weight."
    check((widths == order + 1) | (widths == order + 2), firsts, shape)
    log_probs, log_backoffs = logs(firsts), np.zeros(len(firsts), np.float32)
    weighted = np.flatnonzero(widths == order + 2)
    log_backoffs[weighted] = logs(firsts[weighted] + 2 * order + 2)
    places = (firsts[:, None] + np.arange(2, 2 * order + 2, 2)).ravel()
    words = number(pieces.take(places))
    if words.null_count:
        check(numbers(words.is_valid()), places, "the word '{}' is not among the 1-grams.")
    return Entries(words, log_probs, log_backoffs)


def _floats(fields: pa.Array) -> NDArray[np.float32]:
    """NaN for a field that is not a number."""
    try:
        return numbers(fields.cast(pa.float32()))
    except pa.ArrowInvalid:
        valid = pc.match_substring_regex(fields, r"(?i)^-?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)$")
        return numbers(pc.if_else(valid, fields, pa.scalar(b"nan", fields.type)).cast(pa.float32()))
