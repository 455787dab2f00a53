"""Files of records: JSON Lines, CSV, TSV, Parquet and Kaldi's `text`."""

from collections.abc import Iterator

import pyarrow.compute as pc

from lmadapt_torch.corpora.options import ReadRequest
from lmadapt_torch.files import Block, Lines, TextFile
from lmadapt_torch.files.columns import Columns, parquet_columns
from lmadapt_torch.files.csv_tables import csv_columns
from lmadapt_torch.files.jsonl import parse_documents
from lmadapt_torch.files.paths import plain_name
from lmadapt_torch.files.strings import normalise_text
from lmadapt_torch.tensors import map_ahead
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.transcript.formats.kaldi import read_kaldi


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
