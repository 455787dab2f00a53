"""Scoring a corpus under a protocol, a batch of documents at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor

from lmadapt_torch.adapt import protocols
from lmadapt_torch.adapt.bag import NgramBag
from lmadapt_torch.adapt.evidence import Evidence
from lmadapt_torch.adapt.mixer import TINY, Mixer
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.protocols import AdaptedProtocol, Past
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.adapt.track import Record, follow
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import batch_size, batches, map_batches
from lmadapt_torch.text import UNKNOWN, Corpus

Result = TypeVar("Result")

_BATCH_TOKENS = 1 << 14
_BATCH_CELLS = 1 << 25
_TOKENS_PER_STATE = 16


@dataclass(frozen=True)
class Mixture:
    """The components of a batch of tokens, and their weights."""

    queries: Queries
    parts: dict[str, Proposal]
    proposal: Proposal  # all the parts, stacked
    weights: Tensor  # [components, positions]
    record: Record | None  # as the last token leaves it

    @property
    def log_probs(self) -> Tensor:
        """[tokens]"""
        return (self.weights * self.proposal.probs).sum(0).clamp_(min=TINY).log_()

    @property
    def predictable(self) -> Tensor:
        """True [tokens] for the words that are scored as themselves, and not as <unk>."""
        return (self.queries.ngrams[0] != UNKNOWN) | (self.parts["background"].probs[0] == 0)


def mix(
    model: AdaptiveModel,
    mixer: Mixer,
    evidence: Evidence,
    queries: Queries,
    start: Record | None = None,
) -> Mixture:
    parts = model.propose(evidence, queries)
    proposal = Proposal.stack(list(parts.values()))
    if not mixer.follows or evidence.running is None:
        return Mixture(queries, parts, proposal, mixer.weights(proposal, None), None)
    scores = mixer.track(proposal)
    record = follow(scores, evidence.running, start)
    return Mixture(queries, parts, proposal, mixer.weights(proposal, record), record.after(scores))


def mix_causal(model: AdaptiveModel, text: Corpus, past: Past) -> Mixture:
    """Every document of the text, as it would follow on from `past`."""
    evidence = protocols.causal(text, past, model.causal, model.n_words)
    return mix(model, model.mixers["causal"], evidence, model.queries(text), past.record)


def map_mixtures(
    work: Callable[[Mixture], Result],
    model: AdaptiveModel,
    corpus: Corpus,
    protocol: AdaptedProtocol,
    notes: Corpus | None = None,
) -> list[Result]:
    """`work` on the mixture of each batch, in the corpus's order.

    Under `given`, the notes hold one document for all, or one for each document of the corpus.
    """
    cells = max(adapter.state_size for adapter in model.adapters.values())
    size = min(_BATCH_TOKENS, max(256, _BATCH_CELLS * _TOKENS_PER_STATE // cells))
    size = batch_size(model.device, size)
    shared = _Notes.of(model, notes) if notes is not None and notes.n_documents == 1 else None

    def mixtures(first: int, last: int) -> Iterator[Mixture]:
        text = corpus.between(first, last)
        if protocol == "causal":
            yield from _causal_mixtures(model, text, size)
            return
        if protocol == "self":
            evidence = protocols.whole_document(text, model.n_words)
        else:
            assert notes is not None
            known = shared or _Notes.of(model, notes.between(first, last))
            owners = text.documents * (shared is None)
            evidence = protocols.given(known.text, owners, known.bag, model.n_words)
        yield mix(model, model.mixers[protocol], evidence, model.queries(text))

    def run(span: tuple[int, int]) -> list[Result]:
        return [work(mixture) for mixture in mixtures(*span)]

    spans = [span for span in batches(corpus.offsets, size) if len(corpus.between(*span))]
    results = progress(map_batches(run, spans, model.device), "scoring", len(spans))
    return [result for batch in results for result in batch]


@dataclass(frozen=True)
class _Notes:
    text: Corpus
    bag: NgramBag | None

    @staticmethod
    def of(model: AdaptiveModel, text: Corpus) -> "_Notes":
        bag = model.empty_bag()
        return _Notes(text, None if bag is None else bag.add(text, timed=False))


def _causal_mixtures(model: AdaptiveModel, text: Corpus, size: int) -> Iterator[Mixture]:
    """A very long document, which is always a batch's last, is streamed in pieces."""
    last = text.between(text.n_documents - 1, text.n_documents)
    past = model.no_past()
    if len(last) <= 8 * size:
        yield mix_causal(model, text, past)
        return
    if len(text) > len(last):
        yield mix_causal(model, text.between(0, text.n_documents - 1), past)
    pieces = last.in_passages(4 * size)
    for number in range(pieces.n_documents):
        piece = pieces.between(number, number + 1)
        mixture = mix_causal(model, piece, past)
        past = past.after(piece, mixture.record, model.causal)
        yield mixture


def score(
    model: AdaptiveModel, corpus: Corpus, protocol: AdaptedProtocol, notes: Corpus | None = None
) -> Tensor:
    """The log probability of each token, [tokens]."""
    parts = map_mixtures(lambda mixture: mixture.log_probs, model, corpus, protocol, notes)
    return torch.cat(parts) if parts else torch.zeros(0, device=model.device)
