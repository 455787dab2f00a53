"""Documents of raw lines to a corpus of word ids."""

from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import buffers_of, from_buffers, string_array, to_numpy
from lmadapt_torch.tensors import (
    Device,
    batches,
    from_host,
    lengths_to_offsets,
    map_batches,
    segment_ids,
    take,
    to_host,
    where_true,
)
from lmadapt_torch.tensors.byte_ranges import LINE_FEED, ByteRanges
from lmadapt_torch.tensors.word_table import WordTable
from lmadapt_torch.text.corpus import Corpus
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.staging import StagedText, batch_bytes
from lmadapt_torch.text.tokenizers import Tokenizer
from lmadapt_torch.text.vocabulary import END, SPECIAL_TOKENS, START, Vocabulary

# A text with fewer bytes than this, or than so many for each known word, is quicker as strings.
_SHORT_TEXT = 1 << 18
_BYTES_PER_WORD = 4
_NOT_WORDS = string_array(["", SPECIAL_TOKENS[START], SPECIAL_TOKENS[END]])


class EmptyCorpusError(LmadaptError):
    """A text holds no words."""


def empty_corpus(name: str) -> EmptyCorpusError:
    return EmptyCorpusError(f"{name}: the corpus is empty; it holds no words.")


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
    A long text is looked up on the `device`, and stays there. A short one stays on the host.
    """
    data = buffers_of(documents.lines)[0]
    if tokenizer.name != "words" and (data == LINE_FEED).any():  # within a line, it is only a gap
        documents = replace(documents, lines=pc.replace_substring(documents.lines, "\n", " "))
    if len(data) < max(_SHORT_TEXT, _BYTES_PER_WORD * len(vocabulary)):
        text, vocabulary = encode_strings(documents, tokenizer, vocabulary, exact=exact)
    else:
        target = torch.device(device)
        staged = StagedText.of(documents, tokenizer, target).sent(target)
        text, vocabulary = encode_bytes(staged, vocabulary, target, exact=exact)
    if not (keep_empty or len(text)):
        raise empty_corpus(documents.name)
    return with_empty_sentences(text) if keep_empty else text, vocabulary


def with_empty_sentences(text: Corpus) -> Corpus:
    """The text with a lone </s> in each document that has no words."""
    is_empty = text.offsets.diff() == 0
    if not bool(is_empty.any()):
        return text
    shifts = lengths_to_offsets(is_empty)
    offsets = text.offsets + shifts
    places = take(shifts, segment_ids(text.offsets))
    places += torch.arange(len(text), device=text.device)
    words = text.words.new_full((int(offsets[-1]),), END)
    return Corpus(words.scatter_(0, places, text.words), offsets)


def encode_strings(
    documents: Documents, tokenizer: Tokenizer, vocabulary: Vocabulary, *, exact: bool = False
) -> tuple[Corpus, Vocabulary]:
    """`encode` by Arrow's strings, in few operations. The corpus may be empty."""
    sentences, sources = tokenizer.sentences(documents.lines)
    tokens, offsets = tokenizer.split(sentences)
    encoded = tokens.dictionary_encode()
    dictionary = tokenizer.spelled(pc.ascii_trim_whitespace(encoded.dictionary))
    codes = to_numpy(encoded.indices)
    is_word = ~to_numpy(pc.is_in(dictionary, _NOT_WORDS))
    if not is_word.all():
        dropped = np.flatnonzero(~is_word.take(codes))
        offsets = offsets - np.searchsorted(dropped, offsets)
        codes = (is_word.cumsum(dtype=np.int32) - 1).take(np.delete(codes, dropped))
        dictionary = dictionary.filter(is_word)
    vocabulary, ids = vocabulary.with_text(dictionary, exact=exact)
    lengths = np.diff(offsets)
    words = np.insert(ids.take(codes), offsets[1:][lengths > 0], END)
    by_line = np.bincount(sources, lengths + (lengths > 0), len(documents.lines)).astype(np.int64)
    line_offsets = np.append(0, by_line.cumsum())
    return Corpus(from_host(words), from_host(line_offsets[documents.offsets])), vocabulary


class _Batch(NamedTuple):
    """Some sentences, as far as a table knows their words."""

    words: Tensor  # [tokens] int32; -1 for one that the table lacks
    firsts: Tensor  # [documents that begin in the batch] the first token of each
    missed: Tensor  # [missed tokens] their places
    codes: Tensor  # [missed tokens] the number of each among the new words
    new_words: tuple[Tensor, Tensor]  # their bytes and offsets


def encode_bytes(
    text: StagedText, vocabulary: Vocabulary, device: torch.device, *, exact: bool = False
) -> tuple[Corpus, Vocabulary]:
    """`encode` on the device, where only new words ever become strings. The corpus may be empty."""
    bounds = [0, *accumulate(map(len, text.parts))]
    spans = batches(from_host(bounds), batch_bytes(device))
    if len(spans) > 1 and len(vocabulary) == len(SPECIAL_TOKENS) and exact:
        # The first part has the common words, which the batches then need not each find anew.
        start = StagedText(text.parts[:1], np.array(bounds[:2]))
        vocabulary = encode_bytes(start, vocabulary, device, exact=exact)[1]
    table = vocabulary.table(device)

    def look_up(span: tuple[int, int]) -> _Batch:
        start, stop = (bounds[number] for number in span)
        own = text.offsets[slice(*text.offsets.searchsorted([start, stop]))]
        return _looked_up(text.parts[slice(*span)], from_host(own - start, device), table)

    found = list(map_batches(look_up, spans, device))
    vocabulary, ids = _with_new_words(
        vocabulary, table, [batch.new_words for batch in found], exact
    )
    starts = [0, *accumulate(len(batch.words) for batch in found)]
    for batch, own_ids in zip(found, ids, strict=True):
        batch.words.scatter_(0, batch.missed, take(own_ids, batch.codes))
    firsts = [batch.firsts + start for batch, start in zip(found, starts, strict=False)]
    last = torch.full((len(text.offsets) - sum(map(len, firsts)),), starts[-1], device=device)
    words = torch.cat([last[:0].int(), *(batch.words for batch in found)])
    return Corpus(words, torch.cat([*firsts, last])), vocabulary


def _looked_up(parts: tuple[Tensor, ...], first_bytes: Tensor, table: WordTable) -> _Batch:
    """A line feed, <s> or </s> ends a sentence, unless that would be an empty one."""
    tokens = ByteRanges.of_text(parts)
    ids = table.find(tokens)
    ids.masked_fill_((take(tokens.data, tokens.starts) == LINE_FEED) | (ids == START), END)
    is_word = ids != END
    kept = where_true(is_word | is_word.roll(1))  # the last token is a line feed
    words = take(ids, kept)
    missed = where_true(words < 0)
    unknown = tokens.at(take(kept, missed))
    new, codes = unknown.distinct()
    firsts = torch.searchsorted(kept, torch.searchsorted(tokens.starts, first_bytes + 1))
    return _Batch(words, firsts, missed, codes, unknown.at(new).compacted())


def _with_new_words(
    vocabulary: Vocabulary, table: WordTable, found: list[tuple[Tensor, Tensor]], exact: bool
) -> tuple[Vocabulary, list[Tensor]]:
    """The vocabulary with each batch's new words, and the ids of those.

    The table may lack the vocabulary's latest words, so those are numbered first.
    """
    device = table.ids.device
    data, offsets = buffers_of(vocabulary.array[len(table) :])
    lists = [(from_host(data, device), from_host(offsets, device)), *found]
    words = ByteRanges.joined(lists)
    firsts, codes = words.distinct()
    fresh = words.at(firsts[len(vocabulary) - len(table) :]).compacted()
    grown, new_ids = vocabulary.with_unlisted(from_buffers(*map(to_host, fresh)), exact=exact)
    latest = np.arange(len(table), len(vocabulary), dtype=np.int32)
    ids = take(from_host(np.append(latest, new_ids), device), codes)
    bounds = accumulate(len(offsets) - 1 for _, offsets in lists)
    return grown, [ids[start:stop] for start, stop in pairwise(bounds)]
