"""Reading a binary file of KenLM's as a back-off model."""

import mmap
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from lmadapt_torch.files import TextFile
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.paths import can_be_read_twice
from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.ngram.arpa.assembling import assemble
from lmadapt_torch.ngram.arpa.reader import LOG_ABSENT_MARKER, absent_markers
from lmadapt_torch.ngram.arpa.spelling import Spelling, decoded
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.kenlm.layout import MAGIC, BinaryFile
from lmadapt_torch.ngram.kenlm.probing import Probing
from lmadapt_torch.ngram.kenlm.trie import Trie
from lmadapt_torch.tensors import from_host
from lmadapt_torch.text import SPECIAL_TOKENS, Vocabulary


def is_kenlm_binary(path: Path) -> bool:
    """A stream is not looked at, since that would use it up."""
    if not can_be_read_twice(path):
        return False
    with open_input(path) as file:
        return file.read(len(MAGIC)) == MAGIC


def read_kenlm(file: TextFile, device: torch.device) -> tuple[BackoffModel, Vocabulary, Spelling]:
    """A trie is built into an ordinary model on the device. A probing file's stays on the host."""
    binary = BinaryFile.of(_contents(file.path), file.path)
    tables = Trie(binary, device) if binary.is_trie else Probing(binary)
    markers = pa.array([marker.encode() for marker in SPECIAL_TOKENS], tables.words.type)
    spellings = pa.concat_arrays([markers, tables.words]).unique()
    binary.expect(len(tables.words.unique()) == len(tables.words), "a word is listed twice")
    if isinstance(tables, Trie):
        ids = from_host(to_numpy(pc.index_in(tables.words, spellings)), device).int()
        listings = list(tables.lists(ids))
        listings[0].insert(0, absent_markers(device))
        model = assemble(listings, len(spellings))[0]
    else:
        kenlm_ids = to_numpy(pc.index_in(spellings, tables.words).fill_null(-1))
        model = tables.model(kenlm_ids.astype(np.int64), LOG_ABSENT_MARKER)
    words, encoding = decoded(spellings[len(SPECIAL_TOKENS) :], file)
    return model, Vocabulary.special_tokens().concat(words), Spelling(encoding)


def _contents(path: Path) -> NDArray[np.uint8]:
    """Mapped if it can be. A compressed file is unpacked in memory."""
    with suppress(OSError, ValueError), path.open("rb") as plain:
        mapped = mmap.mmap(plain.fileno(), 0, access=mmap.ACCESS_READ)
        if mapped[: len(MAGIC)] == MAGIC:
            return np.frombuffer(mapped, np.uint8)
    with open_input(path) as file:
        return np.frombuffer(file.read(), np.uint8)
