"""Detecting test text that was in the training corpus, by hashes of its sentences."""

import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards, SortedRun, merge_runs
from lmadapt_torch.errors import notice
from lmadapt_torch.tensors import (
    batches,
    find_sorted,
    hash_combine,
    map_batches,
    segment_sum,
    take,
    to_host,
    unique_inverse,
    work_size,
)
from lmadapt_torch.text.corpus import Corpus

_SHORTEST_DOCUMENT = 12  # tokens
_MIN_OVERLAP = 0.9  # the share of a document's tokens that are in known sentences
_BYTES_PER_TOKEN = 48
_KEY_BITS = 40  # so that a key and its place sort as one word


def sentence_hashes(corpus: Shards[Corpus]) -> Tensor:
    """The distinct hashes, sorted."""

    def run(text: Corpus) -> SortedRun:
        keys = unique_inverse(_hashes(text))[0]
        return SortedRun(keys, torch.zeros_like(keys, dtype=torch.uint8))

    return merge_runs(corpus.map(run).chunks(), corpus.workspace, lambda merged: [merged.keys])[0]


def check_overlap(text: Corpus, known: Tensor, name: str) -> None:
    """A notice of the documents that were all but wholly in training. Unknown words are <unk>."""
    is_long = text.offsets.diff() >= _SHORTEST_DOCUMENT
    if count := int((seen_documents(text, known) & is_long).sum()):
        notice(
            f"{count} of the {text.n_documents} document(s) of {name} also appear in the training "
            "corpus, so the model looks better on them than on new text."
        )


def seen_documents(text: Corpus, known: Tensor) -> Tensor:
    """True [documents] where nearly all tokens are in sentences with `known` hashes."""
    offsets = text.sentence_offsets
    documents = torch.searchsorted(text.offsets, offsets[:-1].contiguous(), right=True) - 1
    found = offsets.diff() * (find_sorted(known, _hashes(text)) >= 0)
    return segment_sum(documents, found, text.n_documents) >= _MIN_OVERLAP * text.offsets.diff()


def _hashes(text: Corpus) -> Tensor:
    """[sentences]: the sum of a hash of each word with the one before it."""
    offsets = text.sentence_offsets
    bounds = to_host(offsets)

    def of(span: tuple[int, int]) -> Tensor:
        first, last = span
        start = int(bounds[first])
        words = text.words[start : bounds[last]].long()
        sums = hash_combine(words.roll(1), words).cumsum(0)  # a batch ends with </s>
        at_ends = take(sums, offsets[first + 1 : last + 1] - (start + 1))
        return at_ends.diff(prepend=at_ends.new_zeros(1)) >> (64 - _KEY_BITS)

    spans = batches(offsets, work_size(text.device, 1 << 17, _BYTES_PER_TOKEN))
    return torch.cat([offsets[:0], *map_batches(of, spans, text.device)])
