"""Reading an ARPA file as a back-off model."""

import math
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc
import torch

from lmadapt_torch.errors import notice
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.strings import buffers_of
from lmadapt_torch.ngram.arpa.assembling import NgramList, assemble
from lmadapt_torch.ngram.arpa.entries import read_entries, read_words
from lmadapt_torch.ngram.arpa.layout import ArpaLayout
from lmadapt_torch.ngram.arpa.spelling import Spelling, decoded
from lmadapt_torch.ngram.arpa.suffix_order import assemble_in_suffix_order
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.tensors import from_host
from lmadapt_torch.tensors.byte_ranges import ByteRanges
from lmadapt_torch.tensors.word_table import WordTable
from lmadapt_torch.text import SPECIAL_TOKENS, UNKNOWN, Vocabulary

LOG_ABSENT_MARKER = -100 * math.log(10)  # as in KenLM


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
