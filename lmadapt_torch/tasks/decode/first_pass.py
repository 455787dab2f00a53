"""A first pass as evidence for a second. A cache never sees an utterance's own words."""

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.adapt import NoteSet
from lmadapt_torch.nbest import document_numbers
from lmadapt_torch.search.scorer.setup import ScorerSetup
from lmadapt_torch.tensors import (
    expand_ranges,
    from_host,
    sort_keys,
    take,
    unique_inverse,
    where_true,
)
from lmadapt_torch.text import Corpus, Documents

_FOLDS = 8
_CAUSAL_TOKENS = 2048  # the most that an utterance looks back on


def with_first_pass(
    setup: ScorerSetup, notes: NoteSet, docs: pa.Array, texts: pa.Array, name: str, protocol: str
) -> NoteSet:
    """Adds to each utterance's notes what it may see of its document's first-pass texts.

    Under `given`, that is only for those that an archive has left without notes, and only with a
    model that would have adapted so without the archive.
    """
    is_causal = protocol == "causal"
    is_wanted = (notes.sizes == 0) | (protocol != "given")
    if protocol == "given" and not (setup.has_adapters and bool(is_wanted.any())):
        return notes
    first_pass = setup.encode_output(Documents.of_lines(texts, name))
    # A causal search must not know where a story will end.
    codes = document_numbers(docs, first_pass, name, may_cut=not is_causal)
    documents, order = sort_keys(from_host(codes, setup.device))
    first_pass = first_pass.select(order)
    if is_causal:
        text, text_ids = earlier_utterances(first_pass, documents)
    elif setup.window is not None:
        text, text_ids = latest_utterances(first_pass, documents, *setup.window)
    else:
        text, text_ids = other_utterances(first_pass, documents)
    numbers = torch.arange(text.n_documents, device=setup.device)
    assigned = torch.empty_like(text_ids).scatter_(0, order, text_ids)
    return notes.with_source(text, numbers, assigned.masked_fill(~is_wanted, -1))


def other_utterances(first_pass: Corpus, documents: Tensor) -> tuple[Corpus, Tensor]:
    """The texts of evidence under `first-pass`, and each utterance's text [utterances].

    `first_pass` has a document for each utterance, and documents [utterances] are sorted.
    Utterances are dealt into folds in turn, and a fold's evidence is the document's other folds.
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
