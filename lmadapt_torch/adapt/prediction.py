"""The probability of every next word."""

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.causal import CausalState, causal_evidence
from lmadapt_torch.adapt.interpolation import Interpolation, Notes, interpolate
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.tensors import batch_size, map_batches, slices, take
from lmadapt_torch.text import UNKNOWN, Corpus, histories, oov_to_unk


def static_next_log_probs(model: AdaptiveModel, text: Corpus, places: Tensor) -> Tensor:
    """[places, vocabulary], at places [places] of the text."""
    background = model.background
    history = take(histories(oov_to_unk(text.words, model.n_words), background.order), places)
    return background.next_log_probs(background.index.match_histories(history))


def next_probs(
    model: AdaptiveModel, text: Corpus, places: Tensor, known: CausalState | Notes, n_words: int
) -> Tensor:
    """[documents, n_words], at one place [documents] in each document of the text.

    `n_words` takes in the new words of the text and of what is known.
    """
    vocabulary = torch.arange(n_words, dtype=torch.int32, device=model.device)

    def rows(part: slice) -> Tensor:
        some, here = text.between(part.start, part.stop), places[part] - text.offsets[part.start]
        if isinstance(known, CausalState):
            evidence = causal_evidence(some, known, model.causal, model.n_words)
            mixer, start = model.mixers["causal"], known.record
        else:
            evidence, mixer, start = (
                known.evidence(some.documents, model),
                model.mixers["given"],
                None,
            )
        own = interpolate(model, mixer, evidence, model.queries(some), start)
        asked = own.queries.for_words(
            here.repeat_interleave(n_words), vocabulary.repeat(len(here)), model.background.index
        )
        interpolation = Interpolation(asked, model.propose(evidence, asked), own.weights)
        return (interpolation.probs * (interpolation.predictable | (asked.words == UNKNOWN))).view(
            -1, n_words
        )

    parts = slices(text.n_documents, max(1, batch_size(model.device, 1 << 18) // n_words))
    return torch.cat(list(map_batches(rows, parts, model.device)))
