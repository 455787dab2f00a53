"""Counts under a weighting of documents, for the topic and retrieval adapters."""

from torch import Tensor

from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.queries import NextWords, Queries
from lmadapt_torch.ngram import GroupCounts
from lmadapt_torch.tensors import FEW_QUERIES, ColumnWeights, take


def weighted_counts(
    counts: GroupCounts, weights: ColumnWeights, evidence: Evidence, queries: Queries
) -> tuple[Tensor, Tensor]:
    """Counts of the n-grams [order, queries] and of their contexts [order, positions]."""
    sweep = queries.positions is not None
    if not sweep and 2 * len(queries.words) <= FEW_QUERIES:
        return counts.of_few(queries.ngrams, queries.contexts, evidence.states, weights)
    found = counts.of_ngrams(queries.ngrams, queries.broadcast(evidence.states), weights, sweep)
    known = None if sweep else (queries.ngrams, found)
    return found, counts.of_contexts(queries.contexts, evidence.states, weights, known)


def add_frequencies(
    probs: Tensor,
    shares: Tensor,
    counts: GroupCounts,
    weights: ColumnWeights,
    evidence: Evidence,
    at: NextWords,
) -> None:
    """Adds each order's relative frequencies by shares [order, rows].

    See `Adapter.add_next_probs`. Unigrams are a dense row for each state. Above those, only the
    contexts' followers count.
    """
    states = take(evidence.states, at.positions)
    scales = shares / counts.of_contexts(at.contexts, states, weights).clamp_(min=1e-20)
    counts.tables[0].add_product(probs, scales[0], states, weights)
    for row, (ids, rows, _) in enumerate(at.followers, 1):
        found = counts.tables[row].dot(ids, take(states, rows), weights)
        at.add(probs, row, found.mul_(take(scales[row], rows)))
