"""Blocks of documents as bytes on the device, prepared ahead of it by the host's threads."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import buffers_of, join
from lmadapt_torch.tensors import batches, from_host, map_batches, work_size
from lmadapt_torch.tensors.transfers import pinned, uploaded
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.tokenizers import Tokenizer

_BATCH_BYTES = 1 << 20
_WORK_PER_BYTE = 64  # where every other byte is a word, and a new one
_TOKENISED_BYTES = 1 << 19  # so that a block has work for many cores
_LINE_FEED = re.compile(b"\n")


@dataclass(frozen=True)
class StagedText:
    """Tokens between ASCII white space, in sentences that each end with a line feed."""

    parts: tuple[Tensor, ...]  # each [bytes] uint8, of whole sentences
    offsets: NDArray[np.int64]  # [documents + 1] into the parts, were they joined

    @staticmethod
    def of(documents: Documents, tokenizer: Tokenizer, device: torch.device) -> "StagedText":
        """The text on the host, ready to be sent. This does not use the device."""
        lines = documents.lines
        if tokenizer.name == "whitespace":
            parts = [_terminated(lines)]
        else:
            spans = batches(from_host(buffers_of(lines)[1]), _TOKENISED_BYTES) or [(0, 0)]
            runs = [lines[slice(*span)] for span in spans]
            parts = list(map_batches(lambda run: _terminated(tokenizer.spaced(run)), runs))
        lengths = np.concatenate([np.diff(offsets) for _, offsets in parts])
        offsets = np.append(0, lengths.cumsum())[documents.offsets]
        return StagedText((pinned([data for data, _ in parts], device),), offsets)

    @property
    def n_bytes(self) -> int:
        return int(self.offsets[-1])

    def sent(self, device: torch.device, size: int | None = None) -> "StagedText":
        """The text on the device, in parts of a batch's `size`, and the rest of a line."""
        size = size or batch_bytes(device)
        parts = chain.from_iterable(_cut(part, size) for part in self.parts)
        return replace(self, parts=tuple(uploaded(part, device) for part in parts))

    @staticmethod
    def joined(texts: Sequence["StagedText"]) -> "StagedText":
        lengths = np.concatenate([np.diff(text.offsets) for text in texts])
        parts = chain.from_iterable(text.parts for text in texts)
        return StagedText(tuple(parts), np.append(0, lengths.cumsum()))


def batch_bytes(device: torch.device) -> int:
    """The bytes of text that are split and looked up at once."""
    return work_size(device, _BATCH_BYTES, _WORK_PER_BYTE)


def gathered(texts: Iterable[StagedText], device: torch.device) -> Iterator[StagedText]:
    """The texts on the device, joined until they fill a batch there. A CPU takes each alone.

    If reading fails, what was read before that is yielded first.
    """
    held: list[StagedText] = []
    try:
        for text in texts:
            if not held:
                room = work_size(device, 0, _WORK_PER_BYTE)
            held.append(text.sent(device, room))
            if sum(each.n_bytes for each in held) + text.n_bytes >= room:
                yield _emptied(held)
    except LmadaptError:
        if held:
            yield _emptied(held)
        raise
    if held:
        yield _emptied(held)


def _emptied(texts: list[StagedText]) -> StagedText:
    whole = StagedText.joined(texts)
    texts.clear()
    return whole


def _terminated(lines: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The bytes of the lines with a line feed at the end of each, and offsets [lines + 1]."""
    data, offsets = buffers_of(lines)
    if len(lines) == 1 and data[-1:].tobytes() == b"\n":  # a block of a file, as it was read
        return data, offsets
    return buffers_of(join([lines, ""], "\n"))


def _cut(data: Tensor, size: int) -> list[Tensor]:
    """The bytes on the host, cut after the first line feed beyond each `size` of them."""
    cuts = [0]
    while (feed := _LINE_FEED.search(data.numpy().data, cuts[-1] + size)) is not None:
        cuts.append(feed.end())
    return [data[start:stop] for start, stop in pairwise([*cuts, len(data)]) if stop > start]
