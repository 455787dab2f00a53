"""JSON Lines: a document on each line."""

from collections.abc import Iterator

from lmadapt_torch.files import TextFile
from lmadapt_torch.files.jsonl import parse_documents
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.request import ReadRequest


def read_jsonl_corpus(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    for block in file.blocks():
        yield request.documents(
            parse_documents(request.local_lines(block), request.keys, compose=file.compose),
            file.path,
        )
