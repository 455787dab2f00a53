"""The probability of every next word."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.causal import CausalState, causal_evidence
from lmadapt_torch.adapt.evidence.given import Notes
from lmadapt_torch.adapt.interpolation import Interpolation, interpolate, interpolate_running
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.tensors import batch_size, map_batches, slices, take
from lmadapt_torch.text import UNKNOWN, Corpus, TextEncoder, histories, oov_to_unk


def next_log_probs(
    model: AdaptiveModel,
    encoder: TextEncoder,
    contexts: Sequence[str],
    known: CausalState | Notes | None,
    n_columns: int,
) -> Tensor:
    """[contexts, n_columns]. A new word past those columns gives its probability to <unk>."""
    text, places, encoder = encoder.contexts(contexts)
    if not len(places):
        return torch.zeros((0, n_columns), device=model.device)
    if known is None:
        return _static_log_probs(model, text, places)
    probs = _adapted_probs(model, text, places, known, encoder.n_words)
    probs[:, UNKNOWN] += probs[:, n_columns:].sum(1)
    return probs[:, :n_columns].log()


def _adapted_probs(
    model: AdaptiveModel, text: Corpus, places: Tensor, known: CausalState | Notes, n_words: int
) -> Tensor:
    """[documents, n_words], at one token [documents] of each document of the text.

    `n_words` includes the new words of the text and of what is known.
    """
    vocabulary = torch.arange(n_words, dtype=torch.int32, device=model.device)
    from_notes = model.infer(known.known) if isinstance(known, Notes) else {}

    def rows(part: slice) -> Tensor:
        batch, here = text.between(part.start, part.stop), places[part] - text.offsets[part.start]
        if isinstance(known, Notes):
            evidence, inferred = known.evidence(batch.documents), from_notes
            scored = interpolate(
                model, model.mixers["given"], evidence, model.queries(batch), inferred
            )
        else:
            evidence = causal_evidence(batch, known, model.causal, model.n_words)
            inferred = model.infer(evidence.known)
            scored = interpolate_running(model, batch, evidence, inferred, known)
        queries = scored.queries.for_words(
            here.repeat_interleave(n_words), vocabulary.repeat(len(here)), model.background.index
        )
        every = Interpolation(queries, model.propose(evidence, queries, inferred), scored.weights)
        return (every.probs * (every.predictable | (queries.words == UNKNOWN))).view(-1, n_words)

    parts = slices(text.n_documents, max(1, batch_size(model.device, 1 << 18) // n_words))
    return torch.cat(list(map_batches(rows, parts, model.device)))


def _static_log_probs(model: AdaptiveModel, text: Corpus, places: Tensor) -> Tensor:
    """[places, vocabulary], at places [places] of the text."""
    background = model.background
    history = take(histories(oov_to_unk(text.words, model.n_words), background.order), places)
    return background.next_log_probs(background.index.match_histories(history))
