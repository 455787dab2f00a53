"""JSON Lines: a document on each line."""

from collections.abc import Iterator

from lmadapt_torch.files import Block, TextFile
from lmadapt_torch.files.jsonl import parse_documents
from lmadapt_torch.tensors import map_ahead
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.formats.request import ReadRequest


def read_jsonl_corpus(file: TextFile, request: ReadRequest) -> Iterator[Documents]:
    def parsed(block: Block) -> Documents:
        columns = parse_documents(request.local_lines(block), request.keys, compose=file.compose)
        return request.documents(columns, file.path)

    return map_ahead(parsed, file.blocks(), workers=file.threads)
