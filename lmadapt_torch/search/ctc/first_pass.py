"""A first pass as evidence for a second. A cache never sees an utterance's own words."""

import torch
from torch import Tensor

from lmadapt_torch.tensors import expand_ranges, take, unique_inverse, where_true
from lmadapt_torch.text import Corpus

_FOLDS = 8
_CAUSAL_TOKENS = 2048  # the most that an utterance looks back on


def other_utterances(first_pass: Corpus, documents: Tensor) -> tuple[Corpus, Tensor]:
    """For `first-pass`: texts of evidence, and each utterance's text [utterances].

    `first_pass` has a document for each utterance, and documents [utterances] are sorted. Utterances
    are dealt into folds in turn, and a fold's evidence is the document's other folds.
    """
    numbers = torch.arange(len(documents), device=documents.device)
    folds = (numbers - torch.searchsorted(documents, documents)) % _FOLDS
    keys, text_ids = unique_inverse(documents * _FOLDS + folds)
    starts, ends = (torch.searchsorted(documents, keys // _FOLDS + bound) for bound in (0, 1))
    members, owners = expand_ranges(starts, ends - starts)
    others = where_true(take(text_ids, members) != owners)
    return first_pass.select(take(members, others)).regrouped(
        take(owners, others), len(keys)
    ), text_ids


def earlier_utterances(first_pass: Corpus, documents: Tensor) -> tuple[Corpus, Tensor]:
    """The same for `causal`: each utterance's evidence is the latest of those before it."""
    ends = first_pass.offsets[:-1]
    recent = torch.searchsorted(first_pass.offsets, ends - _CAUSAL_TOKENS)
    starts = take(first_pass.offsets, recent.maximum(torch.searchsorted(documents, documents)))
    return first_pass.spans(starts, ends), torch.arange(len(documents), device=documents.device)


def latest_utterances(
    first_pass: Corpus, documents: Tensor, window: int, with_own: bool
) -> tuple[Corpus, Tensor]:
    """The same for `rescoring.window`: so many utterances, of which the last is its own."""
    numbers = torch.arange(len(documents), device=documents.device)
    firsts = (numbers - window + 1).maximum(torch.searchsorted(documents, documents))
    return first_pass.spans(
        take(first_pass.offsets, firsts), take(first_pass.offsets, numbers + with_own)
    ), numbers
