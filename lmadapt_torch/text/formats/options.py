"""How a corpus is to be read."""

from dataclasses import dataclass
from typing import Literal, TypedDict, get_args

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.files.charsets import codec_name

CorpusFormat = Literal[
    "text", "jsonl", "csv", "parquet", "kaldi", "trn", "stm", "ctm", "srt", "vtt", "whisper"
]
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
    is_notes: bool = False  # Markdown, HTML, PDF and office files are read too
    blank_lines: bool = False  # plain text keeps them, each with the document before it
    threads: int = 0  # that read and parse ahead

    def open(self, path: FilePath) -> TextFile:
        return TextFile(path, self.encoding, compose=self.compose, threads=self.threads)

    def __post_init__(self) -> None:
        codec_name(self.encoding)
        if self.document_per not in (None, *get_args(DocumentUnit)):
            raise LmadaptError(f"a document can be a file or a line, not '{self.document_per}'.")
        if self.corpus_format not in (None, *(formats := get_args(CorpusFormat))):
            raise LmadaptError(
                f"the corpus format '{self.corpus_format}' is not one of {', '.join(formats)}."
            )


DEFAULT_OPTIONS = ReadOptions()
