"""How a corpus is to be read."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypedDict, get_args

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.errors import LmadaptError, check_choice
from lmadapt_torch.files import Block, FilePath, TextFile, blocks
from lmadapt_torch.files.charsets import codec_name
from lmadapt_torch.files.csv_tables import Columns
from lmadapt_torch.limits import CorpusFormat
from lmadapt_torch.tensors import batches, from_host, lengths_to_offsets
from lmadapt_torch.text.documents import Documents

DocumentUnit = Literal["file", "line"]


class Reading(TypedDict, total=False):
    """Keyword arguments that say how a corpus or notes are read.

    Attributes:
        encoding: That of files that are not UTF-8 and have no byte-order mark.
        text_field: The key or column that holds the text.
        corpus_format: As for `--corpus-format`. By default it is told from each file.
        document_per: "file" or "line": what one document is. By default, as each format has it.
        raw_notes: Whether notes stay as they are, and are not brought to the model's spelling.
    """

    encoding: str | None
    text_field: str | None
    corpus_format: CorpusFormat | None
    document_per: DocumentUnit | None
    raw_notes: bool


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None  # of files that are not UTF-8 and have no byte-order mark
    text_field: str | None = None  # the key or column that holds the text
    corpus_format: CorpusFormat | None = None  # by default, detected for each file
    document_per: DocumentUnit | None = None  # by default, as each format has it
    raw_notes: bool = False  # notes are not brought to the model's spelling
    # These are set by what reads, and not by its user.
    compose: bool = True  # into Unicode's NFC
    blank_lines: bool = False  # plain text keeps them, each with the document before it
    threads: int = 0  # that read and parse ahead

    def open(self, path: FilePath) -> TextFile:
        return TextFile(path, self.encoding, compose=self.compose, threads=self.threads)

    def __post_init__(self) -> None:
        codec_name(self.encoding)
        if self.document_per not in (None, *get_args(DocumentUnit)):
            raise LmadaptError(f"a document can be a file or a line, not '{self.document_per}'.")
        check_choice(self.corpus_format, CorpusFormat, "the corpus format")


DEFAULT_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class ReadRequest:
    """Every rank goes through the same blocks, but parses and keeps only its share of each."""

    fields: tuple[str, ...]  # the first holds the text
    options: ReadOptions = DEFAULT_OPTIONS
    group: ProcessGroup = SINGLE_PROCESS
    whole_documents: bool = True  # if not, plain text may be cut at any line
    may_cut: bool = False  # whether a very long document of plain text may be, to bound memory
    splits_lines: bool = True  # if not, one of a `Documents`' lines may hold several

    @property
    def keys(self) -> list[str]:
        """What the files call the fields."""
        text_key = self.options.text_field
        return [str(text_key) if text_key and name == "text" else name for name in self.fields]

    def documents(self, columns: Columns, path: Path) -> Documents:
        named = {name: columns[key] for name, key in zip(self.fields, self.keys, strict=True)}
        texts = named.pop(self.fields[0])
        if self.splits_lines or self.options.document_per == "line":
            return Documents.of_texts(texts, named, str(path))
        return replace(Documents.of_lines(texts, str(path)), fields=named)

    def local_lines(self, block: Block) -> Block:
        """This rank's share of the block's lines."""
        if self.group.size == 1:
            return block
        data = block.data
        share = self.group.local_slice(len(block.data))

        def next_line_start(offset: int) -> int:
            if offset == 0:
                return 0
            end = data.find(b"\n", offset - 1)
            return len(data) if end < 0 else end + 1

        start = next_line_start(share.start)
        stop = next_line_start(share.stop)
        return Block(block.path, data[start:stop], block.line + data.count(b"\n", 0, start))

    def local_slices(self, sizes: NDArray[np.int64]) -> list[slice]:
        """Items of these sizes in one or more blocks, and this rank's share of each block."""
        spans = batches(lengths_to_offsets(from_host(sizes)), blocks.BLOCK_BYTES) or [(0, 0)]
        shares = ((first, self.group.local_slice(last - first)) for first, last in spans)
        return [slice(first + share.start, first + share.stop) for first, share in shares]
