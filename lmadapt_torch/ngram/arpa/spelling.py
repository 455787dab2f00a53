"""An ARPA file's character set and spelling of <unk>, which an export keeps."""

from dataclasses import dataclass

import pyarrow as pa

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.strings import STRING, recoded, string_array
from lmadapt_torch.text import SPECIAL_TOKENS, UNKNOWN, Vocabulary


@dataclass(frozen=True)
class Spelling:
    encoding: str = "utf-8"
    unknown: str = SPECIAL_TOKENS[UNKNOWN]

    def encoded(self, vocabulary: Vocabulary) -> pa.Array:
        """The bytes of each word, as strings."""
        words = pa.concat_arrays([string_array([self.unknown]), vocabulary.array[1:]])
        if self.encoding != "utf-8":
            try:
                return recoded(words, "utf-8", self.encoding).view(STRING)
            except UnicodeEncodeError:
                notice(
                    f"some new words cannot be written in {self.encoding}, so the file is UTF-8."
                )
        return words


def decoded(words: pa.Array, file: TextFile) -> tuple[pa.Array, str]:
    """Strings for the bytes of the words, and their encoding."""
    try:
        return words.cast(STRING), "utf-8"
    except pa.ArrowInvalid:
        pass
    if not (encoding := file.encoding):
        encoding = "latin-1"
        notice(
            f"{file.path} is not UTF-8, so its words are read as Latin-1. If that is wrong, give "
            "--encoding. An export keeps their bytes."
        )
    try:
        text = recoded(words, encoding, "utf-8")
        if recoded(text, "utf-8", encoding).equals(words):
            return text.cast(STRING), encoding
    except UnicodeError:
        pass
    raise LmadaptError(f"{file.path}: not all its words are {encoding}. Give another --encoding.")
