"""CSV, TSV and Parquet: a document in each row."""

from collections.abc import Iterator

from lmadapt_torch.files import TextFile
from lmadapt_torch.files.columns import Columns
from lmadapt_torch.files.csv_tables import csv_columns
from lmadapt_torch.files.parquet_tables import parquet_columns
from lmadapt_torch.files.strings import normalise_text
from lmadapt_torch.tensors import map_ahead
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.request import ReadRequest


def read_csv(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    for columns in csv_columns(file.blocks(), request.keys):
        yield request.documents(columns, file.path).local_share(request.group)


def read_parquet(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    def parsed(columns: Columns) -> Documents:
        composed = {
            key: normalise_text(column, compose=file.compose, name=file.path)
            for key, column in columns.items()
        }
        return request.documents(composed, file.path).local_share(request.group)

    return map_ahead(parsed, parquet_columns(file.path, request.keys), workers=file.threads)
