"""Dropping n-grams: by relative entropy (Stolcke 1998), or by count."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.histories import history_log_probs
from lmadapt_torch.ngram.index import contexts_of
from lmadapt_torch.ngram.normalising import with_backoffs
from lmadapt_torch.ngram.reindexing import restrict
from lmadapt_torch.tensors import segment_sum, take


def prune(model: BackoffModel, threshold: float | None, size: int | None) -> BackoffModel:
    """Keep what would raise perplexity by more than the share `threshold`, and `size` at most."""
    if threshold is None and size is None:
        return model
    if threshold is not None and not threshold >= 0:
        raise LmadaptError(f"the pruning threshold cannot be {threshold}. Try 1e-7.")
    if size is not None and size <= model.index.n_words:
        raise LmadaptError(
            f"the size, {size}, must be above the {model.index.n_words} unigrams, which all stay."
        )
    worth = _max_over_extensions(model, pruning_costs(model))
    bar = -torch.inf if threshold is None else threshold
    if size is not None and size < sum(model.index.sizes):
        bar = max(bar, float(torch.cat(worth).kthvalue(sum(model.index.sizes) - size).values))
    return _pruned_to(model, [values > bar for values in worth])


def cut_off(
    model: BackoffModel, counts: Sequence[Tensor], min_counts: Sequence[int]
) -> BackoffModel:
    """Keep the n-grams seen often enough. Both go by order from 2; the last minimum repeats."""
    least = [*min_counts, *[min_counts[-1]] * len(counts)]
    often = [(seen >= bar).float() for seen, bar in zip(counts, least, strict=False)]
    return _pruned_to(model, [values > 0 for values in _max_over_extensions(model, often)])


def pruning_costs(model: BackoffModel) -> list[Tensor]:
    """For each order from 2, the relative rise in perplexity from dropping one n-gram alone.

    The relative entropy is p(h) [p(w | h) log(p(w | h) / (b'(h) p(w | h'))) + m(h) log(b / b')],
    where m(h) is the mass that backs off, and b' is the back-off weight without the n-gram.
    """
    costs = []
    for order, histories in enumerate(history_log_probs(model), 2):
        contexts = contexts_of(model.index.keys(order))
        probs = model.log_probs[order - 1].double().exp()
        lower = take(model.log_probs[order - 2], model.index.suffixes[order - 2]).double().exp()
        left, left_below = (
            take((1 - segment_sum(contexts, values, len(histories))).clamp(min=1e-12), contexts)
            for values in (probs, lower)
        )
        backoffs = (left + probs) / (left_below + lower)
        change = probs.xlogy(probs / (backoffs * lower)) + left.xlogy(left / left_below / backoffs)
        costs.append((take(histories, contexts).exp() * change).expm1().float().nan_to_num(nan=0))
    return costs


def _max_over_extensions(model: BackoffModel, worth: list[Tensor]) -> list[Tensor]:
    """Worth for every order, given it from order 2: as much as any n-gram that needs this one."""
    worth = [torch.full_like(model.log_probs[0], torch.inf), *worth]
    for order in range(model.order, 2, -1):
        for needed in (
            contexts_of(model.index.keys(order)),
            model.index.suffixes[order - 2].long(),
        ):
            worth[order - 2].scatter_reduce_(0, needed, worth[order - 1], "amax")
    return worth


def _pruned_to(model: BackoffModel, keep: list[Tensor]) -> BackoffModel:
    smaller = restrict(model, [torch.ones_like(keep[0]), *keep[1:]])
    return with_backoffs(smaller.index, smaller.log_probs)
