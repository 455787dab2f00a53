"""The marginal probabilities p(h) of a model's histories."""

from torch import Tensor

from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import contexts_of
from lmadapt_torch.tensors import segment_sum, take
from lmadapt_torch.text import END, START

_STEPS = 6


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
