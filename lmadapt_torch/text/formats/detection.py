"""The corpus formats by name, and telling which one a file is in."""

from collections.abc import Callable, Iterator
from pathlib import Path

from lmadapt_torch.files import Block, TextFile
from lmadapt_torch.files.csv_tables import CSV_SUFFIXES
from lmadapt_torch.files.jsonl import JSON_SUFFIXES, looks_like_json
from lmadapt_torch.files.paths import content_suffix
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.jsonl import read_jsonl_corpus
from lmadapt_torch.text.formats.kaldi import is_kaldi_text, read_kaldi_text
from lmadapt_torch.text.formats.options import ReadOptions
from lmadapt_torch.text.formats.plain import read_plain
from lmadapt_torch.text.formats.request import ReadRequest
from lmadapt_torch.text.formats.tables import read_csv, read_parquet

READERS: dict[str, Callable[[TextFile, ReadRequest], Iterator[Documents]]] = {
    "text": read_plain,
    "jsonl": read_jsonl_corpus,
    "csv": read_csv,
    "parquet": read_parquet,
    "kaldi": read_kaldi_text,
}
_BY_SUFFIX = {
    **dict.fromkeys(JSON_SUFFIXES, "jsonl"),
    **dict.fromkeys(CSV_SUFFIXES, "csv"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
}


def read_file(path: Path, request: ReadRequest) -> Iterator[Documents]:
    file = TextFile(path, request.options.encoding)
    format = declared_format(path, request.options) or _sniffed_format(file.peek())
    return READERS[format](file, request)


def declared_format(path: Path, options: ReadOptions) -> str | None:
    """By --corpus-format, or else by the file's name."""
    return options.corpus_format or _BY_SUFFIX.get(content_suffix(path))


def _sniffed_format(first: Block) -> str:
    if looks_like_json(first.data):
        return "jsonl"
    return "kaldi" if is_kaldi_text(first) else "text"
