"""Documents as tf-idf vectors."""

from torch import Tensor

from lmadapt_torch.tensors import SparseRows, damped, take


def inverse_frequencies(counts: SparseRows) -> Tensor:
    """idf [words] of counts [documents, words]; above zero even for a word that is in them all."""
    return ((len(counts) + 1) / counts.column_sizes().clamp(min=1)).log()


def unit_vectors(counts: SparseRows, idf: Tensor) -> SparseRows:
    """(1 + log tf) idf at length 1, [documents, words]."""
    weights = damped(counts.values) * take(idf, counts.columns)
    lengths = counts.with_values(weights**2).row_sums().sqrt().clamp(min=1e-20)
    return counts.with_values(weights / take(lengths, counts.rows))


def group_sums(rows: SparseRows, memberships: SparseRows) -> Tensor:
    """[width, groups]: rows [documents, width] summed by memberships [documents, groups]."""
    return memberships.transpose()[0].times_sparse(rows).dense().T.contiguous()


def unit_columns(matrix: Tensor) -> Tensor:
    return matrix / matrix.square().sum(0).sqrt().clamp(min=1e-20)


def centroids_of(counts: SparseRows, idf: Tensor, memberships: SparseRows) -> Tensor:
    """[words, groups] at length 1, from counts [documents, words]."""
    return unit_columns(group_sums(unit_vectors(counts, idf), memberships))
