"""Documents of raw lines to a corpus of word ids."""

from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.fields import Fields, WordFinder
from lmadapt_torch.files.strings import STRING, buffers_of, string_array, to_numpy
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    Device,
    batches,
    from_host,
    map_batches,
    to_host,
    where_true,
    work_size,
)
from lmadapt_torch.text.corpus import Corpus
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.tokenizers import Tokenizer
from lmadapt_torch.text.vocabulary import END, SPECIAL_TOKENS, START, Vocabulary

_BATCH_BYTES = 1 << 20
_WORK_PER_BYTE = 40
# With fewer words than this, or fewer bytes of text for each, a hash table of them does not pay.
_FEW_WORDS = 1000
_BYTES_PER_WORD = 4
_NOT_WORDS = string_array(["", SPECIAL_TOKENS[START], SPECIAL_TOKENS[END]])


@dataclass(frozen=True)
class _Batch:
    """Some lines, numbered by `n_known` words of the vocabulary, and then a dictionary."""

    dictionary: pa.Array
    codes: NDArray[np.int32]  # [tokens]; -1 ends a sentence
    line_lengths: NDArray[np.int64]  # [lines] in tokens
    n_known: int = 0


def encode(
    documents: Documents,
    tokenizer: Tokenizer,
    vocabulary: Vocabulary,
    *,
    keep_empty: bool = False,
    exact: bool = False,
    device: Device = "cpu",
) -> tuple[Corpus, Vocabulary]:
    """The corpus, and the vocabulary with the corpus's new words at its end.

    A line without words is no sentence. With `keep_empty`, a document without words is one empty
    sentence; otherwise it is an error if all documents are so. `exact` is as in `Vocabulary.find`.
    The `device` looks words up; the corpus is on the host.
    """
    text, vocabulary = encode_block(documents, tokenizer, vocabulary, exact=exact, device=device)
    if keep_empty:
        words = to_host(text.words)
        offsets = to_host(text.offsets)
        if (empty := np.diff(offsets) == 0).any():
            words = np.insert(words, offsets[:-1][empty], END)
            text = Corpus(from_host(words), from_host(offsets + np.append(0, empty.cumsum())))
    elif not len(text):
        raise empty_corpus(documents.name)
    return text, vocabulary


class EmptyCorpusError(LmadaptError):
    """A text holds no words."""


def empty_corpus(name: str) -> EmptyCorpusError:
    return EmptyCorpusError(f"{name}: the corpus is empty; it holds no words.")


def encode_block(
    documents: Documents,
    tokenizer: Tokenizer,
    vocabulary: Vocabulary,
    *,
    exact: bool = False,
    device: Device = "cpu",
) -> tuple[Corpus, Vocabulary]:
    """`encode`, for a part of a corpus, which may be empty."""
    lines = documents.lines
    offsets = from_host(buffers_of(documents.lines)[1])
    split = partial(_split, tokenizer=tokenizer)
    size = 2 * _BATCH_BYTES
    if (
        tokenizer.name == "whitespace"
        and _FEW_WORDS <= len(vocabulary) <= int(offsets[-1]) // _BYTES_PER_WORD
    ):
        finder = vocabulary.finder(device)
        size = work_size(torch.device(device), _BATCH_BYTES, _WORK_PER_BYTE)
        split = partial(_look_up, tokenizer=tokenizer, finder=finder, device=device)
    else:
        device = "cpu"
    ranges = batches(offsets, size) if int(offsets[-1]) > size else [(0, len(lines))]
    work = map_batches(lambda span: split(lines[slice(*span)]), ranges, device)
    parts = list(progress(work, "tokenising", len(ranges)) if len(ranges) > 1 else work)
    vocabulary, ids = vocabulary.with_text(
        pa.concat_arrays([part.dictionary for part in parts]), exact=exact
    )
    firsts = [0, *accumulate(len(part.dictionary) for part in parts)]
    starts = [0, *accumulate(len(part.codes) for part in parts)]
    words = np.empty(starts[-1], np.int32)
    known = np.arange(parts[0].n_known, dtype=np.int32)

    def renumber(n: int) -> None:
        table = np.concatenate([known, ids[firsts[n] : firsts[n + 1]], [END]], dtype=np.int32)
        table.take(parts[n].codes, out=words[starts[n] : starts[n + 1]], mode="wrap")  # -1 is </s>

    list(map_batches(renumber, range(len(parts))))
    line_offsets = np.append(0, np.concatenate([part.line_lengths for part in parts]).cumsum())
    return Corpus(from_host(words), from_host(line_offsets[documents.offsets])), vocabulary


def _split(lines: pa.Array, tokenizer: Tokenizer) -> _Batch:
    sentences, sources = tokenizer.sentences(lines)
    tokens, offsets = tokenizer.split(sentences)
    encoded = tokens.dictionary_encode()
    dictionary = pc.ascii_trim_whitespace(encoded.dictionary)
    codes = to_numpy(encoded.indices)
    dictionary = tokenizer.spelled(dictionary)
    is_word = ~to_numpy(pc.is_in(dictionary, _NOT_WORDS))
    if not is_word.all():
        dropped = np.flatnonzero(~is_word.take(codes))
        offsets = offsets - np.searchsorted(dropped, offsets)
        codes = (is_word.cumsum(dtype=np.int32) - 1).take(np.delete(codes, dropped))
        dictionary = dictionary.filter(is_word)
    return _Batch(dictionary, *_with_ends(codes, offsets, sources, len(lines)))


def _look_up(lines: pa.Array, tokenizer: Tokenizer, finder: WordFinder, device: Device) -> _Batch:
    """`_split` at white space, on the device. Only the words that it misses become strings."""
    sentences, sources = tokenizer.sentences(lines)
    fields, offsets = Fields.of_sentences(sentences, device)
    codes = finder.find_short(fields)
    missed = where_true(codes < 0)
    new = fields.at(missed).array().view(STRING).dictionary_encode()
    codes.scatter_(0, missed, from_host(to_numpy(new.indices) + len(finder), device))
    ended = _with_ends(to_host(codes), to_host(offsets), sources, len(lines))
    return _Batch(new.dictionary, *ended, len(finder))


def _with_ends(
    codes: NDArray[np.int32], offsets: NDArray[np.int64], sources: NDArray[np.int64], n_lines: int
) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """A batch's codes and line lengths, from offsets [sentences + 1] and the line of each."""
    lengths = np.diff(offsets)
    line_lengths = np.bincount(sources, lengths + (lengths > 0), n_lines).astype(np.int64)
    return np.insert(codes, offsets[1:][lengths > 0], -1), line_lengths
