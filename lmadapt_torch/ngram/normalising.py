"""Making a back-off model sum to 1 in every context, and the marginals of its histories."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import NgramIndex, Partition, contexts_of, words_of
from lmadapt_torch.ngram.reindexing import restrict
from lmadapt_torch.tensors import segment_sum, take
from lmadapt_torch.text import END, START

# A back-off weight multiplies the rounding errors of the order below, so it is capped.
_MAX_BACKOFF = 30.0
_MIN_BACKOFF_MASS = 1e-6  # no context is left without mass for unseen words
_EXACT_TOLERANCE = 3e-5
_NOTICE_TOLERANCE = 1e-2

_STEPS = 6


def with_backoffs(
    index: NgramIndex, log_probs: Sequence[Tensor], workspace: Workspace | None = None
) -> BackoffModel:
    """The normalised model that lists these probabilities, [n-grams] for each order.

    b(h) = (1 - sum of p(w | h)) / (1 - sum of p(w | h')), over the words listed after h. Where that
    is impossible or too large, the listed probabilities are scaled to fit.
    """
    workspace = workspace or Workspace(log_probs[0].device)
    unigrams = log_probs[0].to(workspace.device).double()
    unigrams[START] = -torch.inf
    if not bool(unigrams.isfinite().any()):
        raise LmadaptError("the model gives no word any probability.")
    scaled = [unigrams.log_softmax(0).float()]
    log_backoffs = []
    for order, listed in enumerate(log_probs[1:], 2):
        work = partial(_fit_contexts, index, order, scaled[-1], listed, workspace.device)
        probs, backoffs = workspace.concat(work, index.partitions(order, workspace.partition_size))
        scaled.append(probs)
        log_backoffs.append(backoffs)
    return BackoffModel.of_tables(index, scaled, log_backoffs, workspace)


def _fit_contexts(
    index: NgramIndex,
    order: int,
    lower: Tensor,
    log_probs: Tensor,
    device: torch.device,
    part: Partition,
) -> tuple[Tensor, Tensor]:
    """A partition's log probabilities and log back-off weights."""
    keys, suffixes = index.read(order, part, device)
    contexts = part.local_contexts(keys)
    log_probs = log_probs[part.ngrams].to(device)
    listed = segment_sum(contexts, log_probs.double().exp_(), part.n_contexts)
    lower_mass = segment_sum(contexts, take(lower, suffixes).double().exp_(), part.n_contexts)
    lower_mass = lower_mass.neg_().add_(1).clamp_(min=1e-12)
    backoffs = ((1 - listed).clamp_(min=_MIN_BACKOFF_MASS) / lower_mass).clamp_(max=_MAX_BACKOFF)
    log_scales = ((1 - backoffs * lower_mass) / listed).log_().nan_to_num_(0, 0, 0).float()
    return log_probs + take(log_scales, contexts), backoffs.log_().float()


def worst_total(model: BackoffModel) -> float:
    """The largest distance from 1 of any context's total over all words."""
    totals = model.log_probs[0].double().exp().sum()[None]
    worst = (totals - 1).abs().max()
    suffixes = [torch.zeros_like(model.log_probs[0], dtype=torch.int32), *model.index.suffixes]
    for excess, log_backoffs, shorter in zip(
        model.excesses(), model.log_backoffs, suffixes, strict=False
    ):
        listed = segment_sum(excess.rows, excess.values.double(), len(excess))
        totals = listed + log_backoffs.exp() * take(totals, shorter)
        worst = torch.cat([worst[None], (totals - 1).abs()]).max()
    return float(worst.nan_to_num(torch.inf, torch.inf))


def reachable(model: BackoffModel) -> BackoffModel:
    """The same scores, without what no sentence uses: whatever follows </s>, or predicts <s>."""
    index = model.index
    last = torch.arange(model.index.n_words, device=model.device)
    keep = [torch.ones_like(last, dtype=torch.bool)]
    log_backoffs = []
    for order in range(2, model.order + 1):
        log_backoffs.append(model.log_backoffs[order - 2].masked_fill(last == END, 0))
        goes_on = keep[-1] & (last != END)
        last = words_of(index.keys(order))
        keep.append(take(goes_on, contexts_of(index.keys(order))) & (last != START))
    unigrams = model.log_probs[0].clone()
    unigrams[START] = -torch.inf
    return restrict(
        BackoffModel(index, (unigrams, *model.log_probs[1:]), tuple(log_backoffs)), keep
    )


def sums_to_one(model: BackoffModel) -> bool:
    """Closely enough for a perplexity to count, given that files round their numbers."""
    return worst_total(reachable(model.to("cpu") if model.is_split else model)) <= _NOTICE_TOLERANCE


def normalised(model: BackoffModel, name: str) -> BackoffModel:
    """A model from elsewhere, changed only if it does not sum to 1."""
    model = reachable(model)
    worst = worst_total(model)
    if worst <= _EXACT_TOLERANCE:
        return model
    if worst > _NOTICE_TOLERANCE:
        notice(
            f"{name} does not sum to 1 (one context is off by {worst:.2g}), so it is normalised."
        )
    return with_backoffs(model.index, model.log_probs)


def word_marginals(model: BackoffModel) -> Tensor:
    """p(w) [words]: the stationary distribution of the model's bigrams, by power iteration.

    It is nearer to a word's frequency than Kneser-Ney's unigram is.
    """
    unigrams = marginals = model.log_probs[0].exp()
    if model.order == 1 or not model.index.can_list:
        return unigrams
    excess = next(model.excesses())
    backoffs = model.log_backoffs[0].exp()
    for _ in range(_STEPS):
        before = _as_contexts(marginals)
        seen = segment_sum(excess.columns, excess.values * take(before, excess.rows), len(unigrams))
        marginals = (seen + (before @ backoffs) * unigrams).clamp_(min=0)
        marginals /= marginals.sum()
    return marginals


def history_log_probs(model: BackoffModel) -> list[Tensor]:
    """log p(h) by the chain rule, [n-grams] for each order but the highest."""
    logs = [_as_contexts(word_marginals(model)).log()]
    for order in range(2, model.order):
        logs.append(
            take(logs[-1], contexts_of(model.index.keys(order))) + model.log_probs[order - 1]
        )
    return logs[: model.order - 1]


def _as_contexts(marginals: Tensor) -> Tensor:
    """The words as contexts: after </s>, the context is <s>."""
    before = marginals.clone()
    before[START] = marginals[END]
    before[END] = 0
    return before
