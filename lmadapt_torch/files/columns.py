"""Columns of strings by key: what the readers of tables share, and Parquet."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError, escape_controls
from lmadapt_torch.files import blocks
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.strings import STRING, normalise_text
from lmadapt_torch.progress import progress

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
