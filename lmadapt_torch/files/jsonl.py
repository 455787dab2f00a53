"""Documents in JSON Lines."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.strings import (
    STRING,
    buffers_of,
    byte_pieces,
    from_buffers,
    normalise_text,
    string_array,
    without_empty,
)
from lmadapt_torch.limits import MAX_JSON_DEPTH

JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")

_NON_STRUCTURAL = bytes(set(range(256)) - set(b'[]{}"\n'))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")] = 1
_STEPS[list(b"]}")] = -1


def looks_like_json(data: bytes) -> bool:
    return re.match(rb'\s*\{\s*"[^"\n]*"\s*:', data) is not None


def parse_documents(
    block: Block, fields: Sequence[str], *, compose: bool = True
) -> dict[str, pa.Array]:
    """These fields as strings, or null. Every record must have the first."""
    texts = dict.fromkeys(fields, STRING)
    table = parse_table(block, *(pa.schema(texts | {"id": kind}) for kind in (STRING, pa.int64())))
    if table is None or table[fields[0]].null_count:
        columns = _parse_by_line(block, fields)
    else:
        columns = {name: table[name].combine_chunks().cast(STRING) for name in fields}
    compose &= block.data.isascii() or b"\\u" in block.data  # but for escapes, it is so already
    return {
        name: normalise_text(column, compose=compose, name=block.path)
        for name, column in columns.items()
    }


def parse_table(block: Block, *schemas: pa.Schema) -> pa.Table | None:
    """The fast way, by the first schema that fits every line. None if none does."""
    if not screen(block):  # Arrow crashes on a bare null, and lets a value run over lines
        return None
    data = block.data
    for schema in schemas:
        options = pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore")
        for size in (1 << 22, min(len(data) + 1, 1 << 30)):  # a line must fit in one part
            try:
                parts = pyarrow.json.ReadOptions(block_size=size)
                table = pyarrow.json.read_json(pa.BufferReader(data), parts, options)
                table.validate(full=True)
            except pa.ArrowException as error:
                if "straddl" not in str(
                    error
                ):  # Arrow's word for a line that is longer than a part
                    break
            else:
                return table
    return None


def parse_records(block: Block) -> Iterator[tuple[str, Any]]:
    """Each line's place and value. This slow way finds a broken line, or copes with an odd one."""
    for number, line in enumerate(block.data.split(b"\n"), block.line):
        if not line.strip():
            continue
        where = f"{block.path}, line {number}"
        if number == 1 and (line.lstrip().startswith(b"[") or line.strip() == b"{"):
            raise LmadaptError(
                f"{where}: this is one JSON value, and not JSON Lines with an object on each line. "
                "`jq -c '.[]'` converts an array."
            )
        try:
            yield where, json.loads(line)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", error)
            raise LmadaptError(f"{where}: this is not valid JSON ({cause}).") from error


def _parse_by_line(block: Block, fields: Sequence[str]) -> dict[str, pa.Array]:
    columns: dict[str, list[bytes | None]] = {name: [] for name in fields}
    for where, record in parse_records(block):
        if not isinstance(record, dict) or not isinstance(record.get(fields[0]), str):
            raise LmadaptError(
                f'{where}: each line must be an object with a "{fields[0]}" string. If the text '
                "has another key, give --text-field."
            )
        try:
            for name, column in columns.items():
                column.append(None if record.get(name) is None else _flat(record[name]).encode())
        except UnicodeError as error:
            raise LmadaptError(f"{where}: a \\u escape holds half a character.") from error
    return {name: string_array(column) for name, column in columns.items()}


def _flat(value: object) -> str:
    """A list, or a list of lists, as its items between spaces."""
    if not isinstance(value, list):
        return str(value)
    rows = (row if isinstance(row, list) else [row] for row in value)
    return " ".join(str(item) for row in rows for item in row)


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
    """Returns the lines that do not both open with a brace and close with `end`."""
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
