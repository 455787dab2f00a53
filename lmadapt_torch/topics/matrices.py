"""Counts in the forms of torch, SciPy, NumPy and pandas, and results in the form that they had."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import CSR, from_host, to_host

Counts = Any  # a tensor, a SciPy matrix, a NumPy array or a pandas table; [documents, words]
_FORMS = "LDA takes a matrix of counts, [documents, words], with some of each"


def as_rows(counts: Counts) -> CSR:
    """The counts, checked, on the device that they are on."""
    rows = counts if isinstance(counts, CSR) else _converted(counts)
    if not bool((rows.values.isfinite() & (rows.values >= 0)).all()):
        raise LmadaptError("LDA takes counts that are finite and not negative.")
    return rows


def column_names(counts: Counts) -> list[str] | None:
    """The words of a pandas table, if its columns are named by strings."""
    if isinstance(counts, CSR) or not hasattr(counts, "columns"):
        return None
    names = list(counts.columns)
    return names if all(isinstance(name, str) for name in names) else None


def like(counts: Counts, result: Tensor) -> Any:
    """A result as a tensor beside the counts, if those are one; otherwise for NumPy or SciPy."""
    if isinstance(counts, Tensor | CSR):
        return result.to((counts if isinstance(counts, Tensor) else counts.values).device)
    if result.layout == torch.strided:
        return to_host(result)
    from scipy.sparse import csr_matrix

    parts = (result.values(), result.col_indices(), result.crow_indices())
    return csr_matrix(tuple(map(to_host, parts)), result.shape)


def _converted(counts: Counts) -> CSR:
    if hasattr(counts, "columns") and hasattr(counts, "sparse"):  # pandas' sparse form
        counts = counts.sparse.to_coo()
    if not (isinstance(counts, Tensor) or hasattr(counts, "tocsr")):
        try:
            counts = from_host(np.asarray(counts, np.float32))
        except (TypeError, ValueError) as error:
            raise LmadaptError(
                f"{_FORMS}, and only numbers. To count the words of texts, use scikit-learn's "
                "CountVectorizer, or gensim's corpus2csc and then its transpose."
            ) from error
    if len(counts.shape) != 2 or 0 in counts.shape:
        raise LmadaptError(f"{_FORMS}.")
    if isinstance(counts, Tensor):
        return CSR.from_torch(counts)
    rows = counts.tocsr(copy=True)
    rows.sum_duplicates()  # which also sorts each row's columns
    offsets = from_host(rows.indptr).long()
    values = from_host(rows.data.astype(np.float32))
    return CSR(offsets, from_host(rows.indices).int(), values, rows.shape[1])
