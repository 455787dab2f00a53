"""Counts under a weighting of documents, for the topic and retrieval adapters."""

from torch import Tensor

from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.ngram import GroupCounts
from lmadapt_torch.tensors import ColumnWeights


def weighted_counts(
    counts: GroupCounts, weights: ColumnWeights, evidence: Evidence, queries: Queries
) -> tuple[Tensor, Tensor]:
    """Counts of the n-grams [order, queries] and of their contexts [order, positions]."""
    sweep = queries.positions is not None
    found = counts.of_ngrams(queries.ngrams, queries.broadcast(evidence.states), weights, sweep)
    known = None if sweep else (queries.ngrams, found)
    return found, counts.of_contexts(queries.contexts, evidence.states, weights, known)
