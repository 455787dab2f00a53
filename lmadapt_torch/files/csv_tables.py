"""Columns of strings by key, from CSV, TSV and Parquet files."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError, escape_controls
from lmadapt_torch.files import blocks
from lmadapt_torch.files.blocks import Block
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.paths import content_suffix
from lmadapt_torch.files.strings import STRING, normalise_text
from lmadapt_torch.files.text_file import TextFile
from lmadapt_torch.limits import MAX_LINE_BYTES
from lmadapt_torch.progress import progress

_TAB_SUFFIXES = (".tsv", ".tab")
CSV_SUFFIXES = (".csv", ".psv", *_TAB_SUFFIXES)

_SEPARATORS = (",", ";", "\t", "|")
_NO_SEPARATOR = "\x1f"  # for a single column, whose commas need no quotes
_TITLE_LINES = 10  # the header may come after so many
_SAMPLE_BYTES = 1 << 16

Columns = dict[str, pa.Array]  # by key; all null for one that the file lacks


def missing_column(path: Path, key: str, names: list[str]) -> LmadaptError:
    return LmadaptError(
        f"{path} has no column '{key}' among {names}. Name the column of text by --text-field; "
        "in CSV without a header, give its number."
    )


def as_strings(column: pa.Array, between: str) -> pa.Array:
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        nested = pa.types.is_nested(column.type.value_type)
        items = as_strings(column.values, " ") if nested else column.values.cast(STRING)
        rows = pa.LargeListArray.from_arrays(column.offsets, items.fill_null(""))
        column = pc.if_else(
            column.is_null(), None, pc.binary_join(rows, pa.scalar(between, STRING))
        )
    column = column.cast(STRING)
    column.validate(full=True)
    return pc.ascii_trim_whitespace(normalise_text(column, compose=False))


def with_absent_columns(found: Columns, keys: Sequence[str]) -> Columns:
    """A row without text, as spreadsheets leave at the end, is no document."""
    texts = found[keys[0]]
    filled = pc.greater(pc.binary_length(texts), 0).fill_null(False)
    return {key: found.get(key, pa.nulls(len(texts), STRING)).filter(filled) for key in keys}


def parquet_columns(path: Path, keys: Sequence[str]) -> Iterator[Columns]:
    """A list of strings is a document's lines, or its tags."""
    import pyarrow.parquet

    with open_input(path, seekable=True) as source:
        try:
            file = pyarrow.parquet.ParquetFile(source)
            names = {name.lower(): name for name in file.schema_arrow.names}
            if keys[0].lower() not in names:
                raise missing_column(path, keys[0], file.schema_arrow.names)
            wanted = {key: names[key.lower()] for key in keys if key.lower() in names}
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            size = max(1, sum(group.total_byte_size for group in groups))
            rows = min(1 << 16, max(1, file.metadata.num_rows * blocks.BLOCK_BYTES // size))
            yield with_absent_columns({keys[0]: pa.array([], STRING)}, keys)
            batches = file.iter_batches(rows, columns=list(dict.fromkeys(wanted.values())))
            label = f"reading {escape_controls(path.name)}"
            for batch in progress(batches, label, math.ceil(file.metadata.num_rows / rows)):
                found = {key: as_strings(batch[name], "\n") for key, name in wanted.items()}
                yield with_absent_columns(found, keys)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            cause = str(error).strip().splitlines()[0]
            raise LmadaptError(f"{path}: cannot be read as Parquet text: {cause}") from error


class _TableLayout(NamedTuple):
    separator: str
    names: list[str]  # in lower case; or numbers from 1, without a header
    start: int  # the offset of the first row


def csv_columns(parts: Iterator[Block], keys: Sequence[str]) -> Iterator[Columns]:
    """The first key must be a column's name, or in a file without a header its number."""
    first = next(parts)
    layout = _layout(first, keys[0])
    quoted = None  # whether quotes enclose values; not known until one is met
    # What is not yet parsed. A quoted value may run on into the next block.
    held = Block(first.path, b"", first.line + first.data.count(b"\n", 0, layout.start))
    for data in chain([first.data[layout.start :]], (block.data for block in parts)):
        line_end = b"" if data.endswith(b"\n") else b"\n"
        held = held._replace(data=held.data + data + line_end)
        end = len(held.data) if quoted is False else _well_quoted(held.data, layout.separator)
        if quoted is None and b'"' in held.data:  # most TSV files have no quoting, only quotes
            quoted = layout.separator != "\t" or end == len(held.data) or _may_go_on(held, end)
            quoted &= not _quotes_are_text(held.data, layout)
            end = end if quoted else len(held.data)
        yield _parsed(held._replace(data=held.data[:end]), layout, keys, bool(quoted))
        held = Block(held.path, held.data[end:], held.line + held.data.count(b"\n", 0, end))
        if len(held.data) > MAX_LINE_BYTES:
            break
    if held.data:
        held.refuse(0, 'a quote is not closed, or one within a value is not doubled as "".')


def list_columns(file: TextFile, keys: Sequence[str]) -> list[pa.Array] | None:
    """The columns of a word list, lexicon or transcript that was saved as a table.

    They go by its header, or else are the first ones. The result is None for any other file, and
    for bare TSV, which reads as plain lines.
    """
    if (suffix := content_suffix(file.path)) not in CSV_SUFFIXES:
        return None
    whole = file.read()
    if not all(has_column(whole, key) for key in keys):
        if suffix in _TAB_SUFFIXES:
            return None
        keys = [str(number + 1) for number in range(len(keys))]
    (columns,) = csv_columns(iter([whole]), keys)
    return [columns[key].fill_null("") for key in keys]


def has_column(first: Block, key: str) -> bool:
    try:
        _layout(first, key)
    except LmadaptError:
        return False
    return True


def separator_for(path: Path) -> str:
    """Returns the separator of a table that is to be written under this name."""
    return "," if content_suffix(path) == ".csv" else "\t"


def separated(whole: Block) -> tuple[str, str]:
    """Returns a table's text, and the separator that the most rows have.

    It is for a table whose header is not known. A line that names the separator is left blank.
    """
    lines, separators, start = _opening(whole)
    text = "\n" * bool(start) + whole.data[start:].decode(errors="ignore")
    if separators[0] == "\t":
        return text, "\t"
    rows = lines[: 10 * _TITLE_LINES]
    # A tie goes to the rarer mark: a table with semicolons may have a comma in each row too.
    return text, max(
        separators[::-1], key=lambda mark: sum(len(_fields(row, mark)) > 1 for row in rows)
    )


def _opening(first: Block) -> tuple[list[str], list[str], int]:
    """Returns the first lines, the separators that they may have, and the offset of the first."""
    lines = first.data[:_SAMPLE_BYTES].decode(errors="ignore").split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel is told the separator so.
        return lines[1:], [declared[1]], len(lines[0].encode()) + 1
    is_tabbed = content_suffix(first.path) in _TAB_SUFFIXES
    return lines, sorted(_SEPARATORS, key=lambda mark: is_tabbed and mark != "\t"), 0


def _layout(first: Block, key: str) -> _TableLayout:
    """The separator is the one that makes a header with the key; or without one, even rows."""
    if not first.data.strip():
        raise LmadaptError(f"{first.path}: the file is empty.")
    lines, separators, start = _opening(first)
    if key.isdecimal():
        return _numbered_layout(first, lines, separators, int(key), start)
    for line in lines[: _TITLE_LINES + 1]:
        start += len(line.encode()) + 1
        for separator in separators:
            names = [name.strip().lower() for name in _fields(line, separator)]
            if names.count(key.lower()) > 1:
                first.refuse(start - 1, f"two columns are named '{key}'.")
            if key.lower() in names:
                return _TableLayout(separator if len(names) > 1 else _NO_SEPARATOR, names, start)
    header = next(filter(str.strip, lines), "")[:200]
    raise missing_column(
        first.path, key, max((_fields(header, mark) for mark in separators), key=len)
    )


def _numbered_layout(
    first: Block, lines: list[str], separators: list[str], column: int, start: int
) -> _TableLayout:
    rows = list(filter(str.strip, lines[:-1] or lines))[:_TITLE_LINES] or [""]

    def n_even_rows(separator: str) -> int:
        widths = [len(_fields(row, separator)) for row in rows]
        return widths.count(widths[0]) if widths[0] > 1 else 0

    separator = max(separators, key=n_even_rows)
    width = len(_fields(rows[0], separator))
    if not 1 <= column <= width:
        raise LmadaptError(f"{first.path} has {width} column(s), and so no column {column}.")
    return _TableLayout(separator, [str(number + 1) for number in range(width)], start)


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator), [])
    except (csv.Error, ValueError):
        return []


def _well_quoted(data: bytes, separator: str, *, within_lines: bool = False) -> int:
    """How far the rows keep the rules of quoting. Arrow would let a stray quote swallow rows."""
    if b'"' not in data:
        return len(data)
    mark = re.escape(separator.encode())
    if within_lines:
        inside = rb'(?:[^"\n]++|"")*+'
    elif separator == "\t":  # a quoted value may hold tabs or line ends, but not both
        inside = rb'(?:(?:[^"\n]++|"")*+|(?:[^"\t]++|"")*+)'
    else:
        inside = rb'(?:[^"]++|"")*+'
    field = rb'(?:"%s" *|(?!")[^%s\n]*+)' % (inside, mark)
    rows = re.match(rb"(?:%s(?:%s%s)*+\n)*+" % (field, mark, field), data)
    return rows.end() if rows else 0


def _may_go_on(block: Block, end: int) -> bool:
    """Whether all that is wrong is a quoted value that runs past a full block."""
    whole = len(block.data) > blocks.BLOCK_BYTES // 2
    return whole and _well_quoted(block.data[end:] + b'"\n', "\t") > 0


def _quotes_are_text(data: bytes, layout: _TableLayout) -> bool:
    """Between bars or tabs: if each line is a whole row, and some line is not well quoted."""
    if layout.separator not in "|\t":
        return False
    codes = np.frombuffer(data, np.uint8)
    mark = ord(layout.separator)
    ends = np.flatnonzero(codes == ord("\n"))
    marks = np.diff(np.searchsorted(np.flatnonzero(codes == mark), ends), prepend=0)
    if ((marks != len(layout.names) - 1) & (np.diff(ends, prepend=-1) > 1)).any():
        return False
    return _well_quoted(data, layout.separator, within_lines=True) < len(data)


def _parsed(block: Block, layout: _TableLayout, keys: Sequence[str], quoted: bool) -> Columns:
    import pyarrow.csv

    places = {k: str(layout.names.index(k.lower())) for k in keys if k.lower() in layout.names}
    names = list(map(str, range(len(layout.names))))
    faults = []
    if not block.data.strip():
        return with_absent_columns({keys[0]: pa.array([], STRING)}, keys)

    def on_odd_row(row: pyarrow.csv.InvalidRow) -> str:
        if not row.text.strip(f" \t{layout.separator}"):
            return "skip"
        faults.append(row)
        return "error"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.data),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block.data) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.separator,
                quote_char='"' if quoted else False,
                newlines_in_values=True,
                invalid_row_handler=on_odd_row,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, STRING),
                include_columns=list(dict.fromkeys(places.values())),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except (pa.ArrowException, ValueError) as error:
        if not faults:
            block.refuse(0, f"this cannot be read as CSV ({str(error)[:100]}).")
        block.refuse(
            (b"\n" + block.data).find(f"\n{faults[0].text}\n".encode()),
            f"this row has {faults[0].actual_columns} column(s), and not {len(names)}. Put quotes "
            "around a value that holds the separator.",
        )
    found = {key: as_strings(table[place].combine_chunks(), "") for key, place in places.items()}
    return with_absent_columns(found, keys)
