"""Documents in JSON Lines."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.limits import DEEPEST_JSON
from lmadapt_torch.text.decoding import Block
from lmadapt_torch.text.strings import STRING, strings, tidied

JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")

_NOT_STRUCTURE = bytes(set(range(256)) - set(b"[]{}\n"))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_STRING = re.compile(rb'"(?:[^"\\\n]++|\\.)*+"?')
_NO_OBJECT = re.compile(rb"\n[ \t]*+[^{\n]")


def looks_like_json(data: bytes) -> bool:
    return re.match(rb'\s*\{\s*"[^"\n]*"\s*:', data) is not None


def parse_documents(block: Block, fields: Sequence[str]) -> dict[str, pa.Array]:
    """These fields as strings, or null. Every record must have the first."""
    texts = dict.fromkeys(fields, STRING)
    table = parse_table(block, *(pa.schema(texts | {"id": kind}) for kind in (STRING, pa.int64())))
    if table is None or table[fields[0]].null_count:
        columns = _parse_by_line(block, fields)
    else:
        columns = {name: table[name].combine_chunks().cast(STRING) for name in fields}
    compose = block.data.isascii() or b"\\u" in block.data  # but for escapes, it is so already
    return {name: tidied(column, compose=compose) for name, column in columns.items()}


def parse_table(block: Block, *schemas: pa.Schema) -> pa.Table | None:
    """The fast way, by the first schema that fits every line. None if none does."""
    check_depth(block)
    data = block.data
    if _NO_OBJECT.search(data) or not re.match(rb"\s*\{", data):  # Arrow crashes on a bare null
        return None
    for schema in schemas:
        options = pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore")
        for size in (1 << 22, min(len(data) + 1, 1 << 30)):  # a line must fit in one part
            try:
                parts = pyarrow.json.ReadOptions(block_size=size)
                table = pyarrow.json.read_json(pa.BufferReader(data), parts, options)
                table.validate(full=True)
            except pa.ArrowException as error:
                if "straddl" not in str(error):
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


def check_depth(block: Block) -> None:
    """Brackets within strings are told apart only if counting them all passes the limit."""
    if _too_deep(block.data) and (line := _too_deep(_STRING.sub(b"", block.data))):
        raise LmadaptError(
            f"{block.path}, line {block.line + line - 1}: this JSON nests deeper than the limit "
            f"of {DEEPEST_JSON}."
        )


def _too_deep(data: bytes) -> int:
    """The first such line, from 1; or 0."""
    marks, depth = data.translate(None, _NOT_STRUCTURE), 0
    for start in range(0, len(marks), size := 1 << 20):
        codes = np.frombuffer(marks[start : start + size], np.uint8)
        depths = _STEPS.take(codes).cumsum() + depth
        if depths.max() > DEEPEST_JSON:
            return marks.count(b"\n", 0, start + int((depths > DEEPEST_JSON).argmax())) + 1
        depth = depths[-1]
    return 0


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
    return {name: strings(column) for name, column in columns.items()}


def _flat(value: object) -> str:
    """A list, or a list of lists, as its items between spaces."""
    if not isinstance(value, list):
        return str(value)
    rows = (row if isinstance(row, list) else [row] for row in value)
    return " ".join(str(item) for row in rows for item in row)
