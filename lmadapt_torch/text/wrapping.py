"""Joining the lines of prose that was wrapped at some column."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import join_rows, to_numpy
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.tokenizers import Tokenizer

_NARROWEST = 40  # columns
_WIDEST = 130
_SLACK = 4  # columns by which a hand-wrapped line may fall short
_SAMPLE_LINES = 2000
_FEWEST_LINES = 4


def unwrapped(documents: Documents, tokenizer: Tokenizer, *, tell: bool = True) -> Documents:
    """Joins hard-wrapped lines.

    Only `words` can find the sentences again, so under other tokenizers there is a notice.
    """
    width = wrapping_width(documents)
    if width is None:
        return documents
    joins = tokenizer.name == "words" and tokenizer.revision > 1
    if tell:
        outcome = "so its lines are joined" if joins else "but each line is taken for a sentence"
        remedy = "" if tokenizer.name == "words" else " --tokenizer words joins them."
        notice(f"{documents.name} looks wrapped at about {width} columns, {outcome}.{remedy}")
    if not joins:
        return documents
    lengths, needed = line_measures(documents.lines, documents.offsets)
    return joined(documents, (lengths <= width + _SLACK) & (needed > 0.75 * width))


def wrapping_width(documents: Documents) -> int | None:
    """The column at which most lines end only because the next word would not fit."""
    lines = documents.lines[:_SAMPLE_LINES]
    if len(lines) <= _FEWEST_LINES:
        return None
    lengths, needed = line_measures(lines, documents.offsets)
    mid_sentence = (needed > 0) & ~to_numpy(pc.match_substring_regex(lines, r"[.!?]\W*$"))
    widths = np.arange(_NARROWEST, _WIDEST + 1)[:, None]
    full = ((lengths <= widths) & (needed + _SLACK > widths) & mid_sentence).sum(1)
    inner_stops = pc.match_substring_regex(lines, r"\pL[.!?]\W* \pL").true_count
    if full.max() < max(_FEWEST_LINES, 0.5 * (needed > 0).sum()) or inner_stops < 0.1 * full.max():
        return None
    return int(widths[full.argmax(), 0])


def joined(documents: Documents, goes_on: NDArray[np.bool_]) -> Documents:
    """Each line where goes_on [lines] holds, with the next. None of those may end a document."""
    starts = np.append(0, np.flatnonzero(~goes_on) + 1)
    lengths = np.diff(np.searchsorted(starts, documents.offsets))
    return replace(documents, lines=join_rows(documents.lines, starts), lengths=lengths)


def line_measures(
    lines: pa.Array, offsets: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each line's length, and that with the next line's first word; 0 at a paragraph's end."""
    lengths = to_numpy(pc.utf8_length(lines))
    first_words = pc.list_element(
        pc.split_pattern(pc.ascii_ltrim_whitespace(lines), " ", max_splits=1), 0
    )
    following = np.append(to_numpy(pc.utf8_length(first_words))[1:], 0)
    following[offsets[(offsets > 0) & (offsets <= len(lines))] - 1] = 0
    return lengths, (lengths + 1 + following) * ((lengths > 0) & (following > 0))
