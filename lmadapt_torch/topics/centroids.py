"""Documents as tf-idf vectors."""

from functools import partial

from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.tensors import SparseRows, damped, take


def inverse_frequencies(counts: Shards[SparseRows]) -> Tensor:
    """idf [words] of counts [documents, words]; above zero even for a word that is in them all."""
    return ((counts.n_rows + 1) / counts.sum(SparseRows.column_sizes).clamp(min=1)).log()


def unit_vectors(counts: SparseRows, idf: Tensor) -> SparseRows:
    """(1 + log tf) idf at length 1, [documents, words]."""
    weights = damped(counts.values) * take(idf, counts.columns)
    lengths = counts.with_values(weights**2).row_sums().sqrt().clamp(min=1e-20)
    return counts.with_values(weights / take(lengths, counts.rows))


def group_sums(rows: Shards[SparseRows], memberships: SparseRows) -> Tensor:
    """[width, groups]: rows [documents, width] summed by memberships [documents, groups]."""
    sums = rows.sum(
        lambda own, groups: groups.transpose()[0].times_sparse(own).dense(), rows.own(memberships)
    )
    return sums.T.contiguous()


def unit_columns(matrix: Tensor) -> Tensor:
    return matrix / matrix.square().sum(0).sqrt().clamp(min=1e-20)


def centroids_of(counts: Shards[SparseRows], idf: Tensor, memberships: SparseRows) -> Tensor:
    """[words, groups] at length 1, from counts [documents, words]."""
    return unit_columns(group_sums(counts.view(partial(unit_vectors, idf=idf)), memberships))


def documents_in_common(counts: SparseRows) -> Tensor:
    """[words, words]: how many rows of counts [documents, words] have both."""
    present = counts.with_values((counts.values > 0).float())
    return present.transpose()[0].times_sparse(present).dense()
