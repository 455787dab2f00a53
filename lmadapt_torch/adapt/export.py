"""An adapted model as an ordinary back-off model."""

from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.given import Notes
from lmadapt_torch.adapt.interpolation import interpolate
from lmadapt_torch.adapt.model import AdaptiveModel, Inferred
from lmadapt_torch.adapt.protocols import scoring_protocol
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.ngram import BackoffModel, NgramIndex, with_backoffs, with_text
from lmadapt_torch.ngram.index import contexts_of, words_of
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import batch_size, map_batches, run_offsets, segment_ids, slices, take
from lmadapt_torch.text import Corpus, Source, TextEncoder, Vocabulary, oov_to_unk


def adapted_export(
    model: AdaptiveModel, encoder: TextEncoder, adapt_to: Source
) -> tuple[BackoffModel, Vocabulary]:
    """The model adapted to a text, and its vocabulary, with any new words that it can predict."""
    scoring_protocol(model, "given", has_notes=True)
    notes, with_new_words = encoder.notes(adapt_to)
    assert notes is not None
    if model.has_cache:
        encoder = with_new_words
    notes = notes.oov_to_unk(encoder.n_words)
    return adapted_backoff(model, notes, encoder.n_words), encoder.vocabulary


def adapted_backoff(model: AdaptiveModel, text: Corpus, n_words: int) -> BackoffModel:
    """The background's n-grams and the text's, each with its probability given the text.

    `n_words` takes in the text's new words. What is not listed backs off, which is the one way in
    which this differs from scoring under `given`.
    """
    notes = model.notes(text)
    inferred = model.infer(notes.known)
    index = with_text(model.background, text, n_words, model.background.order)[0].index
    log_probs = []
    for order, size in enumerate(index.sizes, 1):
        parts = slices(size, batch_size(model.device, 1 << 16))
        work = map_batches(
            partial(_log_probs, model, notes, inferred, index, order), parts, model.device
        )
        none = model.background.log_probs[0][:0]
        log_probs.append(torch.cat([none, *progress(work, f"adapting {order}-grams", len(parts))]))
    return with_backoffs(index, log_probs)


def _log_probs(
    model: AdaptiveModel,
    notes: Notes,
    inferred: Inferred,
    index: NgramIndex,
    order: int,
    part: slice,
) -> Tensor:
    keys = (
        torch.arange(part.start, part.stop, device=model.device)
        if order == 1
        else index.keys(order)[part]
    )
    runs = run_offsets(contexts_of(keys))
    history = keys.new_full((model.depth, len(runs) - 1), -1, dtype=torch.int32)
    if order > 1:
        history[: order - 1] = index.ngram_words(
            order - 1, contexts_of(take(keys, runs[:-1]))
        ).flip(0)
    known = model.background.index
    contexts = known.match_histories(oov_to_unk(history, model.n_words))
    none = history[0, :0]
    queries = Queries(history, contexts, none, none).for_words(
        segment_ids(runs), words_of(keys).int(), known
    )
    evidence = notes.evidence(torch.zeros_like(runs[1:]))
    return interpolate(model, model.mixers["given"], evidence, queries, inferred).probs.log()
