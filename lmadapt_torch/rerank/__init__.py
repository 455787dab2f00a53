"""Discriminative rerankers of N-best lists (Suzuki and Gao)."""

from lmadapt_torch.rerank.features import FeatureSet
from lmadapt_torch.rerank.fitting import Method, fit_weights
from lmadapt_torch.rerank.side_effects import SideEffects
from lmadapt_torch.rerank.training_lists import TrainingLists
