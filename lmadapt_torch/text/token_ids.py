"""Documents of raw lines to a corpus of word ids."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import buffers_of, string_array, to_numpy
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import batches, from_host, map_batches, to_host
from lmadapt_torch.text.corpus import Corpus
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.tokenizers import Tokenizer
from lmadapt_torch.text.vocabulary import END, SPECIAL_TOKENS, START, Vocabulary

_BATCH_BYTES = 1 << 21
_NOT_WORDS = string_array(["", SPECIAL_TOKENS[START], SPECIAL_TOKENS[END]])


@dataclass(frozen=True)
class _Batch:
    """Some lines, numbered by a dictionary of their own."""

    dictionary: pa.Array
    codes: NDArray[np.int32]  # [tokens]; -1 ends a sentence
    line_lengths: NDArray[np.int64]  # [lines] in tokens


def encode(
    documents: Documents,
    tokenizer: Tokenizer,
    vocabulary: Vocabulary,
    *,
    keep_empty: bool = False,
    exact: bool = False,
) -> tuple[Corpus, Vocabulary]:
    """The corpus, and the vocabulary with the corpus's new words at its end.

    A line without words is no sentence. With `keep_empty`, a document without words is one empty
    sentence; otherwise it is an error if all documents are so. `exact` is as in `Vocabulary.find`.
    """
    text, vocabulary = encode_block(documents, tokenizer, vocabulary, exact=exact)
    if keep_empty:
        words, offsets = to_host(text.words), to_host(text.offsets)
        if (empty := np.diff(offsets) == 0).any():
            words = np.insert(words, offsets[:-1][empty], END)
            text = Corpus(from_host(words), from_host(offsets + np.append(0, empty.cumsum())))
    elif not len(text):
        raise empty_corpus(documents.name)
    return text, vocabulary


def empty_corpus(name: str) -> LmadaptError:
    return LmadaptError(f"{name}: the corpus is empty; it holds no words.")


def encode_block(
    documents: Documents, tokenizer: Tokenizer, vocabulary: Vocabulary, *, exact: bool = False
) -> tuple[Corpus, Vocabulary]:
    """`encode`, for a part of a corpus, which may be empty."""
    ranges = batches(from_host(buffers_of(documents.lines)[1]), _BATCH_BYTES)
    work = map_batches(lambda span: _split(documents.lines[slice(*span)], tokenizer), ranges)
    parts = list(progress(work, "tokenising", len(ranges))) or [_split(documents.lines, tokenizer)]
    vocabulary, ids = vocabulary.with_text(
        pa.concat_arrays([part.dictionary for part in parts]), exact=exact
    )
    tables = np.split(ids, np.cumsum([len(part.dictionary) for part in parts[:-1]], dtype=np.int64))
    words = np.concatenate(
        [
            np.append(table, np.int32(END)).take(part.codes)
            for table, part in zip(tables, parts, strict=True)
        ]
    )
    line_offsets = np.append(0, np.concatenate([part.line_lengths for part in parts]).cumsum())
    return Corpus(from_host(words), from_host(line_offsets[documents.offsets])), vocabulary


def _split(lines: pa.Array, tokenizer: Tokenizer) -> _Batch:
    sentences, sources = tokenizer.sentences(lines)
    tokens, offsets = tokenizer.split(sentences)
    encoded = tokens.dictionary_encode()
    dictionary, codes = pc.ascii_trim_whitespace(encoded.dictionary), to_numpy(encoded.indices)
    dictionary = tokenizer.spelled(dictionary)
    is_word = ~to_numpy(pc.is_in(dictionary, _NOT_WORDS))
    if not is_word.all():
        dropped = np.flatnonzero(~is_word.take(codes))
        offsets = offsets - np.searchsorted(dropped, offsets)
        codes = (is_word.cumsum(dtype=np.int32) - 1).take(np.delete(codes, dropped))
        dictionary = dictionary.filter(is_word)
    lengths = np.diff(offsets)
    codes = np.insert(codes, offsets[1:][lengths > 0], -1)
    line_lengths = np.bincount(sources, lengths + (lengths > 0), len(lines)).astype(np.int64)
    return _Batch(dictionary, codes, line_lengths)
