"""Checks on JSON Lines before Arrow parses them: depth of nesting, and one object a line."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.strings import buffers_of, byte_pieces, from_buffers, without_empty
from lmadapt_torch.limits import MAX_JSON_DEPTH

_NON_STRUCTURAL = bytes(set(range(256)) - set(b'[]{}"\n'))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")] = 1
_STEPS[list(b"]}")] = -1


def screen(block: Block) -> bool:
    """Refuse a line that nests too deeply. Tell whether all but blank ones stand between braces."""
    codes = np.frombuffer(block.data, np.uint8)
    offsets, openings = _outline(codes)
    lines = from_buffers(codes, offsets)
    suspects = np.flatnonzero(openings > MAX_JSON_DEPTH)
    if (first := _first_too_deep(buffers_of(lines.take(suspects))[0].tobytes())) is not None:
        cause = f"this JSON nests deeper than the limit of {MAX_JSON_DEPTH}."
        block.refuse(int(offsets[suspects[first]]), cause)
    padded = pc.ascii_trim_whitespace(_unlike(lines, "}\n"))
    return not len(_unlike(without_empty(padded), "}"))


def _unlike(lines: pa.Array, end: str) -> pa.Array:
    """Those that do not open with a brace and close with `end`."""
    return lines.filter(pc.invert(pc.and_(pc.starts_with(lines, "{"), pc.ends_with(lines, end))))


def _outline(codes: NDArray[np.uint8]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Offsets [lines + 1], and each line's opening brackets [lines], those in strings too."""
    offsets = [np.array([0])]
    ranks = [np.array([-1])]
    seen = 0
    for start, piece in byte_pieces(codes):
        marks = np.flatnonzero((piece | 32 == ord("{")) | (piece == ord("\n")))  # [ is { less 32
        feeds = np.flatnonzero(piece.take(marks) == ord("\n"))
        offsets.append(marks.take(feeds) + (start + 1))
        ranks.append(feeds + seen)
        seen += len(marks)
    return np.concatenate([*offsets, [len(codes)]]), np.diff(np.concatenate([*ranks, [seen]])) - 1


def _first_too_deep(lines: bytes) -> int | None:
    """Which line, from 0. Brackets within strings do not count."""
    if b"\\" in lines:
        lines = lines.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = lines.translate(None, _NON_STRUCTURAL).replace(b'""', b"")
    depth = 0
    quoted = False
    for start, codes in byte_pieces(marks):
        in_string = np.logical_xor.accumulate(codes == ord('"')) ^ quoted
        depths = (_STEPS.take(codes) * ~in_string).cumsum() + depth
        if depths.max() > MAX_JSON_DEPTH:
            return marks.count(b"\n", 0, start + int((depths > MAX_JSON_DEPTH).argmax()))
        depth = depths[-1]
        quoted = in_string[-1]
    return None
