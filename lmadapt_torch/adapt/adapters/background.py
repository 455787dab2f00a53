"""The background model as a source of components."""

import torch

from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.tensors import take_or_zero
from lmadapt_torch.text import START


def propose_background(model: BackoffModel, queries: Queries) -> Proposal:
    """One component for each order, so that a mixer can back off further or less far."""
    backoffs = model.backoffs_at(queries.contexts)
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
