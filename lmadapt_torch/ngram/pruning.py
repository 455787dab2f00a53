"""Dropping n-grams: by relative entropy (Stolcke 1998), by count, or by word."""

from collections.abc import Iterator, Sequence
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import contexts_of, words_of
from lmadapt_torch.ngram.normalising import history_log_probs, with_backoffs
from lmadapt_torch.ngram.reindexing import restrict
from lmadapt_torch.tensors import segment_sum, take, where_true


def prune(model: BackoffModel, threshold: float | None, size: int | None) -> BackoffModel:
    """Prunes by relative entropy (Stolcke 1998), to a `threshold` and at most `size` n-grams.

    The threshold is on the relative change.
    """
    if threshold is None and size is None:
        return model
    if threshold is not None and not threshold >= 0:
        raise LmadaptError(f"the pruning threshold cannot be {threshold}. Try 1e-7.")
    if size is not None and size <= model.index.n_words:
        raise LmadaptError(
            f"the size, {size}, must be above the {model.index.n_words} unigrams, which all stay."
        )
    costs = _max_over_extensions(model, pruning_costs(model))
    cutoff = -torch.inf if threshold is None else threshold
    if size is not None and size < sum(model.index.sizes):
        cutoff = max(cutoff, float(torch.cat(costs).kthvalue(sum(model.index.sizes) - size).values))
    keep = [torch.ones_like(costs[0], dtype=torch.bool), *(each > cutoff for each in costs[1:])]
    return _pruned_to(model, keep, model.workspace)


def cut_off(
    model: BackoffModel, counts: Sequence[Tensor], min_counts: Sequence[int], workspace: Workspace
) -> BackoffModel:
    """Count cut-offs. Both sequences go by order from 2, and the last minimum repeats.

    An n-gram also stays if it is the context or the suffix of one that does.
    """
    index = model.index
    minima = [*min_counts, *[min_counts[-1]] * len(counts)]
    keep: list[Tensor] = []  # from the highest order down

    def needed(order: int, longer: Tensor) -> Iterator[Tensor]:
        for part in workspace.partitions(len(longer)):
            ids = where_true(workspace.read(part, longer)[0]).add_(part.start)
            yield contexts_of(take(index.keys(order + 1), ids))
            yield index.suffixes_of(order + 1, ids)

    for order in range(model.order, 1, -1):
        mask = workspace.map(partial(torch.ge, other=minima[order - 2]), counts[order - 2])
        if keep and minima[order - 2] > min(minima[order - 1 : model.order - 1]):
            uses = workspace.count(len(mask), partial(needed, order, keep[-1]))
            mask = workspace.map(torch.logical_or, mask, uses)
        keep.append(mask)
    words = torch.ones_like(model.log_probs[0], dtype=torch.bool)
    return _pruned_to(model, [words, *keep[::-1]], workspace)


def limit_vocabulary(
    model: BackoffModel, words: Tensor, workspace: Workspace | None = None
) -> BackoffModel:
    """Keeps only the n-grams of the words where the mask [words] holds.

    The rest's mass backs off.
    """
    keep = [words]
    workspace = workspace or model.workspace

    def allowed(keys: Tensor) -> Tensor:
        return take(keep[-1], contexts_of(keys)) & take(words, words_of(keys))

    for keys in model.index.all_keys:
        keep.append(workspace.map(allowed, keys))
    return _pruned_to(model, keep, workspace)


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
        backoff_mass, lower_mass = (
            take((1 - segment_sum(contexts, values, len(histories))).clamp(min=1e-12), contexts)
            for values in (probs, lower)
        )
        backoffs = (backoff_mass + probs) / (lower_mass + lower)
        change = probs.xlogy(probs / (backoffs * lower)) + backoff_mass.xlogy(
            backoff_mass / lower_mass / backoffs
        )
        costs.append((take(histories, contexts).exp() * change).expm1().float().nan_to_num(nan=0))
    return costs


def _max_over_extensions(model: BackoffModel, scores: list[Tensor]) -> list[Tensor]:
    """Each n-gram's score, raised to that of any longer one that has it as context or suffix.

    The scores given begin at order 2, and those returned at order 1.
    """
    scores = [torch.full_like(model.log_probs[0], torch.inf), *scores]
    for order in range(model.order, 2, -1):
        for needed in (
            contexts_of(model.index.keys(order)),
            model.index.suffixes[order - 2].long(),
        ):
            scores[order - 2].scatter_reduce_(0, needed, scores[order - 1], "amax")
    return scores


def _pruned_to(model: BackoffModel, keep: list[Tensor], workspace: Workspace) -> BackoffModel:
    smaller = restrict(model, keep, workspace)
    return with_backoffs(smaller.index, smaller.log_probs, workspace)
