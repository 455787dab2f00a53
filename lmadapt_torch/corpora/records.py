"""Records: in JSON Lines, CSV, TSV, Parquet and Kaldi's `text`, or in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from lmadapt_torch.corpora.options import ReadRequest
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import Block, Lines, TextFile
from lmadapt_torch.files.csv_tables import Columns, as_strings, csv_columns, parquet_columns
from lmadapt_torch.files.jsonl import parse_documents
from lmadapt_torch.files.paths import plain_name
from lmadapt_torch.files.strings import STRING, normalise_text, to_numpy
from lmadapt_torch.tensors import map_ahead
from lmadapt_torch.text.documents import INLINE, Documents
from lmadapt_torch.transcript.formats.utterances import read_kaldi

_BATCH_ROWS = 10_000


def read_jsonl_corpus(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    def parsed(block: Block) -> Documents:
        columns = parse_documents(request.local_lines(block), request.keys, compose=file.compose)
        return request.documents(columns, file.path)

    return map_ahead(parsed, file.blocks(), workers=file.threads)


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


def read_kaldi_text(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    """A document is a run of utterances of one recording."""
    path = file.path
    recordings = None
    if plain_name(path) == "text" and (segments := path.with_name("segments")).is_file():
        recordings = Lines.read([TextFile(segments, file.encoding)]).parse(
            r"(?P<id>\S+)\s+(?P<recording>\S+).*", "'UTTERANCE RECORDING START END'"
        )
    for block in file.blocks():
        found = read_kaldi(Lines.of_block(block))
        if recordings is not None:
            named = recordings[1].take(pc.index_in(found.ids, recordings[0]))
            found = found._replace(recordings=pc.coalesce(named, found.recordings))
        yield found.documents(str(path)).local_share(request.group)


@dataclass(frozen=True)
class Records:
    """A document in each, with the keys that JSON Lines has."""

    rows: pa.Table | Sequence[Mapping[str, Any]]

    @staticmethod
    def of_table(source: Any) -> "Records | None":
        """Reads a table; None if the source is not a table. No library need be imported to tell."""
        if hasattr(source, "features") and hasattr(source, "with_format"):
            return Records(_dataset_table(source))
        if isinstance(source, pa.Table) or type(source).__name__ == "DataFrame":
            return Records(pa.table(source))
        return None

    def blocks(self, request: ReadRequest) -> Iterator[Documents]:
        columns = {key: self._column(key) for key in request.keys}
        text_key = request.keys[0]
        texts = columns[text_key]
        if texts.null_count:
            number = pc.index(texts.is_null(), True).as_py()
            raise LmadaptError(
                f"record {number} has no '{text_key}' among {self._keys(number)}. Name the key of "
                "the text by text_field."
            )
        for part in request.local_slices(to_numpy(pc.binary_length(texts))):
            own = {
                key: normalise_text(
                    pa.concat_arrays([column[part]]), compose=request.options.compose, name=INLINE
                )
                for key, column in columns.items()
            }
            documents = request.documents(own, Path(INLINE))
            yield documents.by_line() if request.options.document_per == "line" else documents

    def _keys(self, number: int) -> list[str]:
        return list(
            self.rows.column_names if isinstance(self.rows, pa.Table) else self.rows[number]
        )

    def _column(self, key: str) -> pa.Array:
        """Strings, or null. A list is a document's lines, or its tags."""
        try:
            if not isinstance(self.rows, pa.Table):
                column = pa.chunked_array(pa.array([row.get(key) for row in self.rows]))
            elif key in self.rows.column_names:
                column = self.rows[key]
            else:
                return pa.nulls(len(self.rows), STRING)
            chunks = (as_strings(chunk, "\n") for chunk in column.chunks)
            return pa.concat_arrays([pa.nulls(0, STRING), *chunks])
        except (pa.ArrowException, UnicodeError, OverflowError) as error:
            raise LmadaptError(
                f"the records' '{key}' must all be strings, all numbers or all lists: {error}"
            ) from error


def _dataset_table(dataset: Any) -> pa.Table:
    """A dataset's table, with labels by name. Audio and images are left unread."""
    features = dataset.features or {}
    if features:
        plain = [name for name, feature in features.items() if not hasattr(feature, "decode")]
        dataset = dataset.select_columns(plain)
    batches = list(dataset.with_format("arrow").iter(_BATCH_ROWS))
    if not batches:
        raise LmadaptError("the dataset is empty.")
    table = pa.concat_tables(batches, promote_options="default")
    for place, name in enumerate(table.column_names):
        if (names := _label_names(features.get(name))) is not None:
            named = [_named(chunk, pa.array(names)) for chunk in table[name].chunks]
            table = table.set_column(place, name, pa.chunked_array(named))
    return table


def _label_names(feature: Any) -> list[str] | None:
    """The names of a `ClassLabel`, or of lists of one."""
    while hasattr(feature, "feature"):
        feature = feature.feature
    return getattr(feature, "names", None)


def _named(labels: pa.Array, names: pa.Array) -> pa.Array:
    """A label of -1 is none."""
    if pa.types.is_integer(labels.type):
        return names.take(pc.if_else(pc.less(labels, 0), None, labels))
    lists = pa.concat_arrays([labels.cast(pa.large_list(labels.type.value_type))])
    values = _named(lists.values, names)
    return pa.LargeListArray.from_arrays(lists.offsets, values, mask=lists.is_null())
