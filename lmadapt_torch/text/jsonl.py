"""Documents in JSON Lines."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.text.files import split_lines
from lmadapt_torch.text.strings import STRING, strings


def parse_documents(data: bytes, path: Path, fields: Sequence[str]) -> dict[str, pa.Array]:
    """These fields as strings, or null. Every record must have the first."""
    texts = dict.fromkeys(fields, STRING)
    table = parse_table(data, *(pa.schema(texts | {"id": kind}) for kind in (STRING, pa.int64())))
    if table is None or table[fields[0]].null_count:
        return _parse_by_line(data, path, fields)
    return {name: table[name].combine_chunks().cast(STRING) for name in fields}


def parse_table(data: bytes, *schemas: pa.Schema) -> pa.Table | None:
    """The fast way, by the first schema that fits every line. None if none does."""
    openings = pc.utf8_slice_codeunits(split_lines(data), 0, 1).unique().to_pylist()
    if not set(openings) <= {"{", ""}:  # Arrow crashes on a line that is a bare null
        return None
    blocks = pyarrow.json.ReadOptions(block_size=1 << 23)
    for schema in schemas:
        options = pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore")
        try:
            table = pyarrow.json.read_json(pa.BufferReader(data), blocks, options)
            table.validate(full=True)
        except pa.ArrowException:
            continue
        return table
    return None


def parse_records(data: bytes, path: Path) -> Iterator[tuple[str, Any]]:
    """Each line's place and value. This slow way finds a broken line, or copes with an odd one."""
    for number, line in enumerate(data.split(b"\n"), 1):
        if not line.strip():
            continue
        where = f"{path}, line {number}"
        try:
            yield where, json.loads(line)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", error)
            raise LmadaptError(f"{where}: this is not valid JSON ({cause}).") from error


def _parse_by_line(data: bytes, path: Path, fields: Sequence[str]) -> dict[str, pa.Array]:
    columns: dict[str, list[bytes | None]] = {name: [] for name in fields}
    for where, record in parse_records(data, path):
        if not isinstance(record, dict) or not isinstance(record.get(fields[0]), str):
            raise LmadaptError(f'{where}: each line must be an object with a "{fields[0]}" string.')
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
