"""Discriminative rerankers of N-best lists (Suzuki and Gao)."""

from lmadapt_torch.rerank.features import FeatureSet
from lmadapt_torch.rerank.fitting import Method, fit_weights
from lmadapt_torch.rerank.table import Table

__all__ = ["FeatureSet", "Method", "Table", "fit_weights"]
