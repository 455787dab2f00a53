"""Scoring a corpus under a protocol, a batch of documents at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from typing import TypeVar

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.given import self_evidence
from lmadapt_torch.adapt.interpolation import (
    Interpolation,
    advance_causal,
    interpolate,
    interpolate_causal,
)
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.protocols import AdaptedProtocol
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    batches,
    fields_of,
    from_host,
    map_batches,
    slices,
    to_host,
    where_true,
    work_size,
)
from lmadapt_torch.text import START, Corpus, histories, oov_to_unk

Result = TypeVar("Result")

_BATCH_TOKENS = 1 << 15
_BATCH_CELLS = 1 << 25
_BYTES_PER_TOKEN = 5000  # of working memory
_BYTES_PER_CELL = 8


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
    size, most = _batch_tokens(model, _tokens_per_state(model, corpus, protocol))
    shared = model.notes(notes, strength) if notes is not None and notes.n_documents == 1 else None
    inferred = None if shared is None else model.infer(shared.known)

    def interpolations(first: int, last: int) -> Iterator[Interpolation]:
        """A very long document has a batch to itself, and is scored in pieces."""
        if not len(text := corpus.between(first, last)):
            return
        is_long = text.n_documents == 1 and len(text) > 2 * size
        if protocol == "causal" and is_long:
            yield from _causal_pieces(model, text, size)
        elif protocol == "causal":
            yield interpolate_causal(model, text, model.initial_state())
        else:
            evidence_of: Callable[[Tensor], Evidence]
            if protocol == "self":
                known = self_evidence(text, model.n_words).known
                evidence_of = partial(Evidence, known)
            else:
                assert notes is not None
                own = shared or model.notes(notes.between(first, last), strength)
                evidence_of = own.evidence
                known = own.known
            mixer = model.mixers[protocol]
            states = inferred or model.infer(known)
            for lead, piece in _pieces(text, size, model.depth) if is_long else [(None, text)]:
                queries = model.queries_after(lead, piece)
                yield interpolate(model, mixer, evidence_of(piece.documents), queries, states)

    def run(span: tuple[int, int]) -> list[Result]:
        return [work(interpolation) for interpolation in interpolations(*span)]

    even = len(corpus) // (len(corpus) // size + 1) + 1  # a short last batch would idle a core
    long = to_host(where_true(corpus.offsets.diff() > 2 * size)).tolist()
    spans = list(pairwise(sorted({*chain(*batches(corpus.offsets, even)), *long})))
    results = progress(map_batches(run, spans, model.device, most), "scoring", len(spans))
    return [result for batch in results for result in batch]


def _tokens_per_state(model: AdaptiveModel, corpus: Corpus, protocol: AdaptedProtocol) -> int:
    """The mean number of tokens that share a state."""
    n_states = model.causal.most_refreshes(corpus) if protocol == "causal" else corpus.n_documents
    return max(1, len(corpus) // max(1, n_states))


def _batch_tokens(model: AdaptiveModel, tokens_per_state: int) -> tuple[int, int | None]:
    """The tokens in a batch, and the most batches at once."""
    size = min(_BATCH_TOKENS, max(256, _BATCH_CELLS * tokens_per_state // model.state_size))
    token_bytes = _BYTES_PER_TOKEN + _BYTES_PER_CELL * model.state_size // tokens_per_state
    workspace = model.background.workspace
    if (room := workspace.work_bytes) is None:
        return work_size(model.device, size, token_bytes), None
    size = max(256, min(workspace.work_size(size, token_bytes), room // (2 * token_bytes)))
    return size, max(1, room // (size * token_bytes))


def _pieces(
    document: Corpus, size: int, depth: int, whole_sentences: bool = False
) -> Iterator[tuple[Tensor, Corpus]]:
    """About `size` tokens at a time, each with the `depth` words before it."""
    cuts = [part.start for part in slices(len(document), size)]
    if whole_sentences:
        cuts = to_host(document.in_passages(size).offsets[:-1]).tolist()
    for first, last in pairwise([*cuts, len(document)]):
        roles = None if document.roles is None else document.roles[first:last]
        offsets = from_host([0, last - first], document.device)
        piece = Corpus(document.words[first:last], offsets, roles, document.labels)
        yield document.words[max(0, first - depth) : first], piece


def _causal_pieces(model: AdaptiveModel, document: Corpus, size: int) -> Iterator[Interpolation]:
    past = model.initial_state()
    by_sentence = model.causal.sentences is not None
    for lead, piece in _pieces(document, size, model.depth, by_sentence):
        interpolation, past = advance_causal(model, piece, replace(past, lead=lead))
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


class FragmentModel(AdaptiveModel):
    """A model for fragments of sentences, whose first word has no <s> before it."""

    @staticmethod
    def of(model: AdaptiveModel) -> "FragmentModel":
        return FragmentModel(**fields_of(model))

    def queries(self, text: Corpus) -> Queries:
        history = histories(text.words, self.depth)
        index = self.background.index
        history.masked_fill_(history == START, -1)
        contexts = index.match_histories(oov_to_unk(history, self.n_words))
        return Queries(
            history,
            contexts,
            text.words,
            index.match_words(contexts, oov_to_unk(text.words, self.n_words)),
        )

    def static_log_probs(self, text: Corpus) -> Tensor:
        """The background's log probability of each token, [tokens]."""
        queries = self.queries(text)
        return self.background.advance(queries.contexts[1:], queries.ngrams[0])[0]
