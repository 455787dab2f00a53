"""Scoring a corpus under a protocol, a batch of documents at a time."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.whole_document import self_evidence
from lmadapt_torch.adapt.interpolation import Interpolation, interpolate, interpolate_causal
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.protocols import AdaptedProtocol
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import batch_size, batches, map_batches
from lmadapt_torch.text import Corpus

Result = TypeVar("Result")

_BATCH_TOKENS = 1 << 15
_BATCH_CELLS = 1 << 25
_TOKENS_PER_STATE = 16


def map_interpolations(
    work: Callable[[Interpolation], Result],
    model: AdaptiveModel,
    corpus: Corpus,
    protocol: AdaptedProtocol,
    notes: Corpus | None = None,
    strength: float = 1,
) -> list[Result]:
    """`work` on the mixture of each batch, in the corpus's order.

    Under `given`, the notes hold one document for all, or one for each document of the corpus.
    """
    size = min(_BATCH_TOKENS, max(256, _BATCH_CELLS * _TOKENS_PER_STATE // model.state_size))
    size = batch_size(model.device, size)
    shared = model.notes(notes, strength) if notes is not None and notes.n_documents == 1 else None

    inferred = None if shared is None else model.infer(shared.known)

    def interpolations(first: int, last: int) -> Iterator[Interpolation]:
        text = corpus.between(first, last)
        if protocol == "causal":
            yield from _causal_interpolations(model, text, size)
            return
        if protocol == "self":
            evidence = self_evidence(text, model.n_words)
        else:
            assert notes is not None
            known = shared or model.notes(notes.between(first, last), strength)
            evidence = known.evidence(text.documents)
        yield interpolate(model, model.mixers[protocol], evidence, model.queries(text), inferred)

    def run(span: tuple[int, int]) -> list[Result]:
        return [work(interpolation) for interpolation in interpolations(*span)]

    even = len(corpus) // (len(corpus) // size + 1) + 1  # a short last batch would idle a core
    spans = [span for span in batches(corpus.offsets, even) if len(corpus.between(*span))]
    results = progress(map_batches(run, spans, model.device), "scoring", len(spans))
    return [result for batch in results for result in batch]


def _causal_interpolations(
    model: AdaptiveModel, text: Corpus, size: int
) -> Iterator[Interpolation]:
    """A very long document, which is always a batch's last, is streamed in pieces."""
    last = text.between(text.n_documents - 1, text.n_documents)
    past = model.initial_state()
    if len(last) <= 8 * size:
        yield interpolate_causal(model, text, past)
        return
    if len(text) > len(last):
        yield interpolate_causal(model, text.between(0, text.n_documents - 1), past)
    pieces = last.in_passages(4 * size)
    for number in range(pieces.n_documents):
        piece = pieces.between(number, number + 1)
        interpolation = interpolate_causal(model, piece, past)
        past = past.after(piece, interpolation.history, model.causal)
        yield interpolation


def score(
    model: AdaptiveModel,
    corpus: Corpus,
    protocol: AdaptedProtocol,
    notes: Corpus | None = None,
    strength: float = 1,
) -> Tensor:
    """The log probability of each token, [tokens]."""
    parts = map_interpolations(
        lambda interpolation: interpolation.log_probs, model, corpus, protocol, notes, strength
    )
    return torch.cat(parts) if parts else torch.zeros(0, device=model.device)
