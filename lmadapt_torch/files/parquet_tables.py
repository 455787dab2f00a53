"""Columns of strings from Parquet files."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from lmadapt_torch.errors import LmadaptError, escape_controls
from lmadapt_torch.files import blocks
from lmadapt_torch.files.columns import Columns, as_strings, missing_column, with_absent_columns
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.strings import STRING
from lmadapt_torch.progress import progress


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
