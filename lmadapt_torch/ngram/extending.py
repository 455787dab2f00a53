"""Adding a corpus's n-grams to a model's index, without changing its distribution."""

from collections.abc import Iterable, Iterator
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import SortedRun, Workspace, merge_runs
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.estimate.count import OrderCounts
from lmadapt_torch.ngram.estimate.merge_counts import indexed_keys
from lmadapt_torch.ngram.index import NgramIndex, contexts_of, words_of
from lmadapt_torch.tensors import take, take_or_zero, where_true

# Bits that say where an n-gram comes from.
_OF_MODEL = 1
_OF_COUNTS = 2
_RUN_BYTES = 48


def with_counts(
    model: BackoffModel, counts: Iterable[OrderCounts], workspace: Workspace
) -> tuple[BackoffModel, tuple[Tensor, ...]]:
    """The larger model; and for each order a mask [n-grams] of those that the model had.

    The counts have the model's words and order.
    """
    n_words = model.index.n_words
    levels = iter(counts)
    words = next(levels).keys.to(workspace.device)
    new_ids = [words, words]
    keys = []
    listed = [torch.ones_like(words, dtype=torch.bool)]

    def finish(run: SortedRun) -> list[Tensor]:
        flags = (run.values & source > 0 for source in (_OF_MODEL, _OF_COUNTS))
        return [indexed_keys(run.keys, n_words), *flags]

    for own, level in zip(model.index.all_keys, levels, strict=True):
        members = zip((own, level.keys), new_ids, (_OF_MODEL, _OF_COUNTS), strict=True)
        runs = workspace.keep(run for each in members for run in _runs(*each, n_words, workspace))
        union, *masks = merge_runs(list(runs), workspace, finish)
        keys.append(union)
        listed.append(masks[0])
        new_ids = list(map(workspace.where_true, masks))
    return _projected(model, NgramIndex.of(n_words, keys, workspace), listed, workspace), tuple(
        listed
    )


def _runs(
    keys: Tensor, new_contexts: Tensor, source: int, n_words: int, workspace: Workspace
) -> Iterator[SortedRun]:
    for part in workspace.owned(workspace.chunks(len(keys), _RUN_BYTES)) or [slice(0, 0)]:
        (old,) = workspace.read(part, keys)
        new = take(new_contexts, contexts_of(old)).long().mul_(n_words).add_(words_of(old))
        yield SortedRun(new, torch.full_like(new, source, dtype=torch.uint8))


def _projected(
    model: BackoffModel, index: NgramIndex, listed: list[Tensor], workspace: Workspace
) -> BackoffModel:
    """An added n-gram gets the probability that backing off gave it, and the back-off weight 1."""
    log_probs = [model.log_probs[0]]
    log_backoffs = list(model.log_backoffs[:1])

    def values(row: int, old_ids: Tensor, part: slice) -> list[Tensor]:
        is_old, old = workspace.read(part, listed[row], old_ids)
        added = where_true(~is_old)
        old = old.masked_fill(~is_old, -1)
        ids = added + part.start
        backed_off = take(log_backoffs[row - 1], contexts_of(take(index.keys(row + 1), ids)))
        backed_off += take(log_probs[row - 1], index.suffixes_of(row + 1, ids))
        probs = take_or_zero(model.log_probs[row], old).scatter_(0, added, backed_off)
        return [probs, *(take_or_zero(table, old) for table in model.log_backoffs[row : row + 1])]

    for row in range(1, index.order):
        work = partial(values, row, workspace.offsets(listed[row]))
        probs, *backoffs = workspace.concat(work, workspace.partitions(index.sizes[row]))
        log_probs.append(probs)
        log_backoffs += backoffs
    return BackoffModel.of_tables(index, log_probs, log_backoffs, workspace)
