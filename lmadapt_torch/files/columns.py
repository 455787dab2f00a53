"""What the readers of tables share: columns of strings, by key."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import STRING, normalise_text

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
