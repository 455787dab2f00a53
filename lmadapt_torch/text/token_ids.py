"""Documents of raw lines to word ids. A long text goes to the device as bytes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import buffers_of, from_buffers, join, string_array, to_numpy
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
    work_size,
)
from lmadapt_torch.tensors.byte_ranges import LINE_FEED, ByteRanges, WordTable
from lmadapt_torch.tensors.transfers import pinned, uploaded
from lmadapt_torch.text.corpus import Corpus
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.tokenizers import Tokenizer
from lmadapt_torch.text.vocabulary import END, SPECIAL_TOKENS, START, Vocabulary

# A text with fewer bytes than this, or than so many for each known word, is quicker as strings.
_SHORT_TEXT = 1 << 18
_BYTES_PER_WORD = 4
_NOT_WORDS = string_array(["", SPECIAL_TOKENS[START], SPECIAL_TOKENS[END]])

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
