"""A recogniser's labels as a context graph reads them: in lower case, and without punctuation."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.tensors import from_host, take
from lmadapt_torch.text import Corpus
from lmadapt_torch.text.prefix_tree import spelled_bytes

NO_BYTE = -1

_PLAIN_LETTERS = str.maketrans({"İ": "i", "ı": "i", "’": "'", "ʼ": "'"})
_FEW_BYTES = 4  # with no longer label, it costs less to read them all than to ask the device


@dataclass(frozen=True)
class PlainLabels:
    spellings: Corpus  # a document of bytes for each label
    longest: int
    has_letters: Tensor  # [labels] false for punctuation, digits and special labels

    @staticmethod
    def of_spellings(spellings: Sequence[bytes], device: torch.device) -> "PlainLabels":
        """The bytes of a part of a character stay as they are, and count as a letter."""
        texts = [_plain(each.decode(errors="surrogateescape")) for each in spellings]
        encoded = [text.encode(errors="surrogateescape") for text in texts]
        has_letters = [re.search(r"[^\d' ]", text) is not None for text in texts]
        return PlainLabels(
            spellings=spelled_bytes(pa.array(encoded, pa.large_binary()), device),
            longest=max(map(len, encoded)),
            has_letters=from_host(has_letters, device),
        )

    @cached_property
    def lengths(self) -> Tensor:
        """The bytes [labels] that each spells."""
        return self.spellings.offsets.diff()

    def of(self, labels: Tensor) -> Tensor:
        """The bytes [longest, rows] of labels [rows], padded with `NO_BYTE`."""
        starts = take(self.spellings.offsets, labels)
        ends = take(self.spellings.offsets, labels + 1)
        longest = self.longest
        if longest > _FEW_BYTES and len(labels):
            longest = int((ends - starts).max())
        places = starts + torch.arange(longest, device=labels.device)[:, None]
        is_past = places >= ends
        symbols = self.spellings.words[places.masked_fill_(is_past, 0)]
        return symbols.long().masked_fill_(is_past, NO_BYTE)


def _plain(text: str) -> str:
    text = text.translate(_PLAIN_LETTERS).lower()
    text = re.sub(r"^'s$|(?<=\W)'|'(?=\W)", " ", text)  # a possessive, and quotation marks
    return re.sub(" +", " ", "".join(each if _is_spoken(each) else " " for each in text))


def _is_spoken(character: str) -> bool:
    category = unicodedata.category(character)
    return category[0] in "LMN" or category in ("Cs", "Cf") or character == "'"
