"""The probability of every next word."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from lmadapt_torch.adapt.adapters.background import add_background
from lmadapt_torch.adapt.evidence.causal import CausalState
from lmadapt_torch.adapt.evidence.given import GivenEvidence
from lmadapt_torch.adapt.interpolation import interpolate, interpolate_causal
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.queries import NextWords
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.tensors import map_batches, slices, take, where_true, work_size
from lmadapt_torch.text import UNKNOWN, Corpus, histories, oov_to_unk

_BATCH_CELLS = 1 << 22


def next_log_probs(
    model: AdaptiveModel,
    encoder: TextEncoder,
    contexts: Sequence[str],
    known: CausalState | GivenEvidence | None,
    n_columns: int,
) -> Tensor:
    """The next word's log probabilities [contexts, n_columns].

    A new word past those columns gives its probability to <unk>.
    """
    text, places, encoder = encoder.contexts(contexts)
    if not len(places):
        return torch.zeros((0, n_columns), device=model.device)
    if known is None:
        return _static_log_probs(model, text, places)
    probs = _adapted_probs(model, text, places, known, encoder.n_words)
    probs[:, UNKNOWN] += probs[:, n_columns:].sum(1)
    return probs[:, :n_columns].contiguous().log_()


def _adapted_probs(
    model: AdaptiveModel,
    text: Corpus,
    places: Tensor,
    known: CausalState | GivenEvidence,
    n_words: int,
) -> Tensor:
    """The next word's probabilities [documents, n_words], at a token [documents] of each.

    `n_words` includes the new words of the text and of what is known. The mixer's weights do not
    depend on the word, so they come first, and each adapter adds its share.
    """
    from_notes = model.infer(known.known) if isinstance(known, GivenEvidence) else None
    probs = torch.zeros((len(places), n_words), device=model.device)

    def fill(part: slice) -> None:
        batch = text.between(part.start, part.stop)
        here = places[part] - text.offsets[part.start]
        if isinstance(known, GivenEvidence):
            evidence = known.evidence(batch.documents)
            scored = interpolate(
                model, model.mixers["given"], evidence, model.queries(batch), from_notes
            )
        else:
            scored = interpolate_causal(model, batch, known)
        evidence = scored.evidence
        cached = here[:0] if evidence.cache is None else where_true(evidence.cache.words(n_words))
        at = NextWords(scored.queries, here, model.background.index, cached)
        first, *others = (take(weights, here) for weights in scored.part_weights())
        add_background(probs[part], first, model.background, at)
        for (name, adapter), weights in zip(model.adapters.items(), others, strict=True):
            adapter.add_next_probs(
                probs[part], weights, replace(evidence, inferred=scored.inferred[name]), at
            )

    parts = slices(text.n_documents, max(1, work_size(model.device, _BATCH_CELLS, 64) // n_words))
    list(map_batches(fill, parts, model.device))
    return probs.clamp_(min=0)


def _static_log_probs(model: AdaptiveModel, text: Corpus, places: Tensor) -> Tensor:
    """The background's log probabilities [places, vocabulary], at places [places] of the text."""
    background = model.background
    history = take(histories(oov_to_unk(text.words, model.n_words), background.order), places)
    return background.next_log_probs(background.index.match_histories(history))
