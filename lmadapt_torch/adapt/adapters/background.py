"""The background model as a source of components."""

import torch
from torch import Tensor

from lmadapt_torch.adapt.queries import NextWords, Proposal, Queries
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.tensors import take, take_or_zero
from lmadapt_torch.text import START


def propose_background(model: BackoffModel, queries: Queries) -> Proposal:
    """One component for each order, so that a mixer can back off further or less far."""
    backoffs = queries.backoffs(model)
    probs = model.probs_by_order(queries.broadcast(backoffs), queries.ngrams)
    features = [backoffs.clamp(min=1e-10).log_()]
    features += [
        take_or_zero(table, ids).clamp_(min=-25)[None]
        for table, ids in zip(model.log_probs, queries.contexts[1:], strict=False)
    ]
    features.append((queries.history[:1] == START).float())
    active = (queries.contexts >= 0).float()
    probs *= queries.broadcast(active)
    return Proposal(probs, active, torch.cat(features))


def add_background(probs: Tensor, weights: Tensor, model: BackoffModel, at: NextWords) -> None:
    """Adds the background's part, as `Adapter.add_next_probs` does.

    p(w | h) is b(h) p(w | h'), and an excess for a listed word.

    So each order's weight passes down to the one below, times b(h).
    """
    backoffs = take(at.queries.backoffs(model), at.positions)
    weights = weights.clone()
    for row in range(model.order - 1, 0, -1):
        ids, rows, words = at.followers[row - 1]
        suffixes = (
            words if row == 1 else model.index.find(row, take(at.contexts[row - 1], rows), words)
        )
        lower = take(model.log_probs[row - 1], suffixes).exp_().mul_(take(backoffs[row - 1], rows))
        excess = take(model.log_probs[row], ids).exp_().sub_(lower)
        at.add(probs, row, excess.mul_(take(weights[row], rows)))
        weights[row - 1].addcmul_(weights[row], backoffs[row - 1])
    probs[:, : model.index.n_words].addcmul_(weights[0].unsqueeze(1), model.log_probs[0].exp())
