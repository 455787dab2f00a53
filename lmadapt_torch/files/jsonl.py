"""Documents in JSON Lines."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.json

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.json_screening import screen
from lmadapt_torch.files.strings import STRING, normalise_text, string_array

JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")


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
