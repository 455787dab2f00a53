"""Reading an ARPA file as a back-off model."""

import math
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.errors import notice
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.fields import Fields
from lmadapt_torch.files.strings import buffers_of
from lmadapt_torch.ngram.arpa.assembling import NgramList, assemble
from lmadapt_torch.ngram.arpa.layout import ArpaLayout
from lmadapt_torch.ngram.arpa.spelling import Spelling, decoded
from lmadapt_torch.ngram.arpa.suffix_order import assemble_in_suffix_order
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import batch_size, from_host, map_batches, take, where_true
from lmadapt_torch.tensors.byte_ranges import ByteRanges, WordTable
from lmadapt_torch.text import SPECIAL_TOKENS, UNKNOWN, Vocabulary

LOG_ABSENT_MARKER = -100 * math.log(10)  # as in KenLM

_BATCH_BYTES = 1 << 22


def read_words(layout: ArpaLayout) -> pa.Array:
    """The bytes of each unigram."""
    lines = _Lines(layout, 1, *layout.sections[0], torch.device("cpu"))
    return lines.fields.at(lines.firsts + 1).array()


def read_entries(
    layout: ArpaLayout, order: int, table: WordTable, device: torch.device
) -> list[NgramList]:
    """Reads the n-grams in batches and natural logs. A missing back-off weight is 0."""
    start, end = layout.sections[order - 1]
    size = batch_size(device, _BATCH_BYTES)
    marks = (layout.data.find(b"\n", mark, end) for mark in range(start + size, end, size))
    spans = list(pairwise([start, *(mark for mark in marks if mark >= 0), end]))
    work = map_batches(
        lambda span: _Lines(layout, order, *span, device).entries(table), spans, device
    )
    return list(progress(work, f"reading {order}-grams", len(spans)))


class _Lines:
    """The entries in a range of bytes, each checked to have the right number of fields."""

    def __init__(
        self, layout: ArpaLayout, order: int, start: int, end: int, device: torch.device
    ) -> None:
        start += start < end and layout.data[start] == ord("\n")  # spares a blank first line
        self._layout = layout
        self._order = order
        self._start = start
        self.fields, offsets = Fields.of_lines(
            np.frombuffer(layout.data, np.uint8, end - start, start), device
        )
        widths = offsets.diff()
        filled = where_true(widths.bool())
        self.firsts = take(offsets, filled)
        self._n_weights = take(widths, filled).sub_(order + 1)
        shape = f"expected a log probability, {order} word(s) and perhaps a back-off weight."
        self._refuse((self._n_weights >> 1).bool(), self.firsts, shape)

    def entries(self, table: WordTable) -> NgramList:
        log_probs = self._logs(self.firsts)
        weighted = where_true(self._n_weights.bool())
        weights = self._logs(take(self.firsts, weighted).add_(self._order + 1))
        columns = torch.arange(1, self._order + 1, device=self.firsts.device)
        places = (self.firsts.unsqueeze(1) + columns).view(-1)
        ids = table.find(self.fields.at(places))
        self._refuse(ids < 0, places, "the word '{}' is not among the 1-grams.")
        words = ids.view(-1, self._order).T.contiguous()
        return NgramList(
            words, log_probs, torch.zeros_like(log_probs).scatter_(0, weighted, weights)
        )

    def _logs(self, places: Tensor) -> Tensor:
        values = self.fields.at(places).floats()
        if len(values) and not float(values.abs().max()) < 1e30:
            self._refuse(
                ~(values < 1e30), places, "'{}' is not a log probability or back-off weight."
            )
            values.masked_fill_(values < -1e30, -torch.inf)
        return values.mul_(math.log(10))

    def _refuse(self, wrong: Tensor, places: Tensor, cause: str) -> None:
        """The first of the fields at places [items] where wrong [items] holds, if any."""
        if len(found := where_true(wrong)):
            field = self.fields.at(take(places, found[:1]))
            text = field.array()[0].as_py()[:40].decode(errors="replace")
            self._layout.refuse(self._start + int(field.starts[0]) - 1, cause.format(text))


def read_arpa(file: TextFile, device: torch.device) -> tuple[BackoffModel, Vocabulary, Spelling]:
    """The model just as the file has it, its vocabulary, and how it spells that."""
    path = file.path
    layout = ArpaLayout.of(file.mapped(), path)
    unigrams = read_words(layout)
    spellings = _spellings(unigrams)
    data, offsets = (from_host(each, device) for each in buffers_of(spellings))
    table = WordTable.of(ByteRanges.of_offsets(data, offsets))
    listings = [read_entries(layout, row + 1, table, device) for row in range(len(layout.sections))]
    layout.compare_counts([sum(map(len, parts)) for parts in listings])
    del layout
    if any(len(part) and float(part.log_probs.max()) > 1e-3 for part in chain(*listings)):
        notice(f"{path} has log probabilities above zero.")

    listings[0].insert(0, absent_markers(device))
    model = assemble_in_suffix_order(listings, len(spellings))
    repeats = False
    if model is None:
        model, repeats = assemble(listings, len(spellings))
    if repeats or len(unigrams.unique()) < len(unigrams):
        notice(f"{path} lists some n-grams more than once. The last entry of each is used.")
    words, encoding = decoded(spellings[len(SPECIAL_TOKENS) :], file)
    capitals = pc.index(unigrams, SPECIAL_TOKENS[UNKNOWN].upper().encode()).as_py() >= 0
    unknown = spellings[UNKNOWN].as_py().decode() if capitals else SPECIAL_TOKENS[UNKNOWN]
    return model, Vocabulary.special_tokens().concat(words), Spelling(encoding, unknown)


def absent_markers(device: torch.device) -> NgramList:
    """Unigrams for <unk>, <s> and </s>, which a file's own entries then replace."""
    markers = torch.arange(len(SPECIAL_TOKENS), dtype=torch.int32, device=device)
    absent = torch.full((len(SPECIAL_TOKENS),), LOG_ABSENT_MARKER, device=device)
    return NgramList(markers[None], absent, torch.zeros_like(absent))


def _spellings(unigrams: pa.Array) -> pa.Array:
    """The bytes of each word, by id. A file without <unk> may call it <UNK>."""
    markers = [marker.encode() for marker in SPECIAL_TOKENS]
    if pc.index(unigrams, markers[UNKNOWN]).as_py() < 0:
        markers[UNKNOWN] = markers[UNKNOWN].upper()
    return pa.concat_arrays([pa.array(markers, unigrams.type), unigrams]).unique()
