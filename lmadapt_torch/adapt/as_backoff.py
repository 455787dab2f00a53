"""An adapted model as an ordinary back-off model."""

from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.adapt.evidence.given import GivenEvidence
from lmadapt_torch.adapt.interpolation import interpolate
from lmadapt_torch.adapt.model import AdaptiveModel, Inferred
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.ngram import (
    BackoffModel,
    NgramIndex,
    count_ngrams,
    history_log_probs,
    with_backoffs,
    with_few_ngrams,
)
from lmadapt_torch.ngram.index import contexts_of, words_of
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import (
    batch_size,
    map_batches,
    run_offsets,
    segment_ids,
    slices,
    take,
    where_true,
)
from lmadapt_torch.text import oov_to_unk

# The adapters are asked about this many n-grams, or this share of a model that is larger.
_EXACT_NGRAMS = 3_000_000
_EXACT_SHARE = 0.1
_SAMPLE = 1 << 16


def adapted_backoff(model: AdaptiveModel, notes: GivenEvidence, n_words: int) -> BackoffModel:
    """The background's n-grams and the notes', each with its probability given the notes.

    `n_words` takes in the notes' new words. What is not listed backs off. In a large model, a rare
    context that the notes lack keeps its discounted counts, over the adapted order below.
    """
    inferred = model.infer(notes.known)
    static, of_notes = with_few_ngrams(
        model.background, count_ngrams(notes.text, n_words, model.background.order)
    )
    index = static.index
    size = batch_size(model.device, 1 << 15)
    log_probs: list[Tensor] = []
    for order, is_exact in enumerate(_exact_contexts(static, of_notes), 1):
        exact = torch.arange(n_words, device=model.device)
        values = torch.empty_like(static.log_probs[order - 1])
        if order > 1:
            work = partial(_inherit, static, log_probs[-1], is_exact, order, values)
            exact = torch.cat(
                [exact[:0], *map_batches(work, slices(len(values), 4 * size), model.device)]
            )
        parts = [exact[part] for part in slices(len(exact), size)]
        found = map_batches(
            partial(_log_probs, model, notes, inferred, index, order), parts, model.device
        )
        for ids, part in zip(
            parts, progress(found, f"adapting {order}-grams", len(parts)), strict=True
        ):
            values.scatter_(0, ids, part)
        log_probs.append(values)
    del static, inferred
    return with_backoffs(index, log_probs)


def _exact_contexts(model: BackoffModel, of_notes: list[Tensor]) -> list[Tensor]:
    """For each order, true [contexts] for the notes' and for the likeliest."""
    sizes = model.index.sizes
    empty = model.log_probs[0].new_ones(1, dtype=torch.bool)
    share = max(_EXACT_SHARE, _EXACT_NGRAMS / sum(sizes))
    if share >= 1:
        return [empty, *(empty.expand(size) for size in sizes[:-1])]
    logs = history_log_probs(model)
    step = sum(sizes) // _SAMPLE + 1
    pairs = zip(logs, model.index.all_keys, strict=True)
    sample = torch.cat([take(values, contexts_of(keys[::step])) for values, keys in pairs])
    least = sample.sort(descending=True).values[int(share * len(sample))]
    return [
        empty,
        *(
            (values >= least).index_fill_(0, ids, True)
            for values, ids in zip(logs, of_notes, strict=False)
        ),
    ]


def _inherit(
    static: BackoffModel, lower: Tensor, is_exact: Tensor, order: int, values: Tensor, part: slice
) -> Tensor:
    """Fill in p(w | h) + b(h) (adapted - static)(w | h'). Returns the ids that are to be exact."""
    contexts = contexts_of(static.index.keys(order)[part])
    suffixes = static.index.suffixes[order - 2][part]
    backoffs = take(static.log_backoffs[order - 2], contexts)
    before, after = (
        take(each, suffixes).add_(backoffs).exp_() for each in (static.log_probs[order - 2], lower)
    )
    values[part] = (
        static.log_probs[order - 1][part].exp().sub_(before).clamp_(min=0).add_(after).log_()
    )
    return where_true(take(is_exact, contexts)).add_(part.start)


def _log_probs(
    model: AdaptiveModel,
    notes: GivenEvidence,
    inferred: Inferred,
    index: NgramIndex,
    order: int,
    ids: Tensor,
) -> Tensor:
    keys = ids if order == 1 else take(index.keys(order), ids)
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
