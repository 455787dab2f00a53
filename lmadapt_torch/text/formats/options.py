"""How a corpus is to be read."""

from dataclasses import dataclass
from typing import Literal, TypedDict, get_args

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.charsets import codec_name

CorpusFormat = Literal["text", "jsonl", "csv", "parquet", "kaldi"]


class Reading(TypedDict, total=False):
    """`ReadOptions`, as the keyword arguments of the public calls."""

    encoding: str | None
    text_field: str | None
    corpus_format: CorpusFormat | None


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None  # of files that are not UTF-8 and have no byte-order mark
    text_field: str | None = None  # the key or column that holds the text
    corpus_format: CorpusFormat | None = None  # by default, detected for each file

    def __post_init__(self) -> None:
        codec_name(self.encoding)
        if self.corpus_format not in (None, *(formats := get_args(CorpusFormat))):
            raise LmadaptError(
                f"the corpus format '{self.corpus_format}' is not one of {', '.join(formats)}."
            )


DEFAULT_OPTIONS = ReadOptions()
