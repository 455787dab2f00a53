"""A first pass as evidence for a second. A cache never sees an utterance's own words."""

import torch
from torch import Tensor

from lmadapt_torch.tensors import expand_ranges, take, unique_inverse, where_true
from lmadapt_torch.text import Corpus

_FOLDS = 8
_CAUSAL_TOKENS = 2048  # the most that an utterance looks back on


def other_utterances(heard: Corpus, documents: Tensor) -> tuple[Corpus, Tensor]:
    """For `first-pass`: pieces of evidence, and each utterance's piece [utterances].

    `heard` has a document for each utterance, and documents [utterances] are sorted. Utterances
    are dealt into folds in turn, and a fold's evidence is the document's other folds.
    """
    numbers = torch.arange(len(documents), device=documents.device)
    folds = (numbers - torch.searchsorted(documents, documents)) % _FOLDS
    keys, pieces = unique_inverse(documents * _FOLDS + folds)
    starts, ends = (torch.searchsorted(documents, keys // _FOLDS + bound) for bound in (0, 1))
    members, owners = expand_ranges(starts, ends - starts)
    others = where_true(take(pieces, members) != owners)
    return heard.select(take(members, others)).regrouped(take(owners, others), len(keys)), pieces


def earlier_utterances(heard: Corpus, documents: Tensor) -> tuple[Corpus, Tensor]:
    """The same for `causal`: each utterance's piece is the latest of those before it."""
    ends = heard.offsets[:-1]
    recent = torch.searchsorted(heard.offsets, ends - _CAUSAL_TOKENS)
    starts = take(heard.offsets, recent.maximum(torch.searchsorted(documents, documents)))
    return heard.spans(starts, ends), torch.arange(len(documents), device=documents.device)


def latest_utterances(
    heard: Corpus, documents: Tensor, window: int, with_own: bool
) -> tuple[Corpus, Tensor]:
    """The same for `rescoring.window`: so many utterances, of which the last is its own."""
    numbers = torch.arange(len(documents), device=documents.device)
    firsts = (numbers - window + 1).maximum(torch.searchsorted(documents, documents))
    return heard.spans(
        take(heard.offsets, firsts), take(heard.offsets, numbers + with_own)
    ), numbers
