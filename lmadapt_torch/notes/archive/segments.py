"""One file of an archive's index: some documents, their postings, and where they came from.

It is an Arrow file of one row, with a list in each column, and then a checksum. It is mapped.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
import xxhash
from numpy.typing import NDArray

from lmadapt_torch.files import atomic_path
from lmadapt_torch.files.strings import (
    STRING,
    join,
    lower_case,
    split_words,
    string_array,
    to_numpy,
)
from lmadapt_torch.notes.kinds import KIND_FIELD, SOUNDS_FIELD
from lmadapt_torch.tensors import CSR, expand_ranges, from_host, lengths_to_offsets, to_host
from lmadapt_torch.text import END, SPECIAL_TOKENS, Corpus, Documents
from lmadapt_torch.text.scripts import UNSPACED
from lmadapt_torch.text.tfidf import log_tf

# Raise it when the layout, the words or a reader's text changes. Other versions are indexed anew.
_VERSION = {b"lmadapt-archive": b"3"}
_MOST_COUNT = 255
_CHECKSUM_BYTES = 16

# `file` is the path within the archive.
DOCUMENTS = pa.schema(dict.fromkeys(["file", "id", KIND_FIELD, SOUNDS_FIELD, "text"], STRING))
# A large file's documents lie in several segments, and so in several parts.
PARTS = pa.schema({"name": STRING, "stamp": STRING, "part": pa.int64(), "is_last": pa.bool_()})

_BETWEEN_WORDS = r"[^\pL\pM\pN]+"


class IndexWords(NamedTuple):
    text: Corpus
    vocabulary: pa.Array  # the special tokens come first

    @staticmethod
    def of(documents: Documents, device: torch.device) -> "IndexWords":
        """Runs of letters and digits, in lower case. In a script without spaces, pairs of letters.

        Bare numbers are left out, as one recogniser writes 20 where another writes twenty.
        """
        words, offsets = _split(lower_case(documents.lines))
        encoded = words.dictionary_encode()
        is_word = to_numpy(pc.match_substring_regex(encoded.dictionary, r"\pL"))
        numbers = np.where(is_word, is_word.cumsum() + len(SPECIAL_TOKENS) - 1, -1).astype(np.int32)
        ids = np.insert(numbers[to_numpy(encoded.indices)], offsets[1:], END)
        ends = (offsets + np.arange(len(offsets)))[documents.offsets]
        text = Corpus(from_host(ids, device), from_host(ends, device))
        vocabulary = [string_array(SPECIAL_TOKENS), encoded.dictionary.filter(is_word)]
        return IndexWords(text.filter(text.words >= 0), pa.concat_arrays(vocabulary))

    def counts(self) -> CSR:
        """Counts [documents, vocabulary], without the special tokens."""
        words = self.text.filter(self.text.words >= len(SPECIAL_TOKENS))
        return words.word_counts(len(self.vocabulary))


def _split(lines: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    """The words, and offsets [lines + 1]."""
    lines = pc.replace_substring_regex(lines, _BETWEEN_WORDS, " ")
    if not pc.match_substring_regex(lines, f"[{UNSPACED}]").true_count:
        return split_words(lines)
    words, offsets = split_words(pc.replace_substring_regex(lines, f"[{UNSPACED}]", r" \0 "))
    is_letter = to_numpy(pc.match_substring_regex(words, f"[{UNSPACED}]"))
    has_next = np.append(is_letter[:-1] & is_letter[1:], False)
    has_next[offsets[1:] - 1] = False
    following = pa.concat_arrays([words[1:], words[:1]])
    return pc.if_else(has_next, join([words, following], ""), words), offsets


@dataclass(frozen=True)
class IndexPart:
    path: Path
    parts: pa.Table  # see `PARTS`
    documents: pa.Table  # see `DOCUMENTS`
    norms: NDArray[np.float32]  # [documents] of their vectors of 1 + log tf
    words: pa.Array
    offsets: NDArray[np.int64]  # [words + 1] into the postings
    columns: NDArray[np.int32]  # [postings] their documents
    counts: NDArray[np.uint8]  # [postings]

    def __len__(self) -> int:
        return len(self.documents)

    @staticmethod
    def open(path: Path) -> "IndexPart | None":
        """Opens a segment; None if it is damaged, or of another version."""
        try:
            data = pa.memory_map(str(path)).read_buffer()
            body = data[:-_CHECKSUM_BYTES]
            if xxhash.xxh3_128_digest(body) != data[-_CHECKSUM_BYTES:].to_pybytes():
                return None
            table = pa.ipc.open_file(body).read_all()
            if table.schema.metadata != _VERSION:
                return None
            lists = {name: table[name].chunk(0).values for name in table.column_names}
            return IndexPart(
                path=path,
                parts=pa.table({name: lists[name] for name in PARTS.names}),
                documents=pa.table({name: lists[name] for name in DOCUMENTS.names}),
                words=lists["words"],
                **{
                    name: to_numpy(lists[name])
                    for name in ("norms", "offsets", "columns", "counts")
                },
            )
        except (OSError, pa.ArrowException):
            return None

    def find(self, words: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For each of these distinct words that it has: its place among them, and its row here."""
        places = to_numpy(pc.index_in(self.words, words).fill_null(-1)).astype(np.int64)
        rows = np.flatnonzero(places >= 0)
        rows = rows[places[rows].argsort()]
        return places[rows], rows

    def frequencies(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """How many of its documents have each of these words."""
        return self.offsets[rows + 1] - self.offsets[rows]

    def postings(self, rows: NDArray[np.int64], device: torch.device) -> CSR:
        """Counts [rows, documents]."""
        lengths = from_host(self.frequencies(rows))
        entries = to_host(expand_ranges(from_host(self.offsets[rows]), lengths)[0])
        columns, counts = (from_host(each[entries], device) for each in (self.columns, self.counts))
        return CSR(lengths_to_offsets(lengths).to(device), columns, counts.float(), len(self))


def write_segment(path: Path, parts: pa.Table, documents: pa.Table, device: torch.device) -> None:
    """Any file of that name stays whole until this one is."""
    texts = documents["text"].combine_chunks()
    words = IndexWords.of(Documents.of_texts(texts, {}, str(path)), device)
    counts = words.counts()
    postings = counts.transposed()
    tensors = {
        "norms": counts.with_values(log_tf(counts.values).square()).row_sums().sqrt(),
        "offsets": postings.offsets.long(),
        "columns": postings.columns.int(),
        "counts": postings.values.clamp(max=_MOST_COUNT).byte(),
    }
    lists = {name: pa.array(to_host(values)) for name, values in tensors.items()}
    lists["words"] = words.vocabulary
    for table in (parts, documents):
        lists |= {name: table[name].combine_chunks() for name in table.column_names}
    row = {
        name: pa.LargeListArray.from_arrays([0, len(each)], each) for name, each in lists.items()
    }
    table = pa.table(row, metadata=_VERSION)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    body = sink.getvalue()
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        file.writelines([body, xxhash.xxh3_128_digest(body)])
