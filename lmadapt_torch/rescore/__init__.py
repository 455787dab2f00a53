"""Rescoring N-best lists with the adapted model: features, their weights, and tuning."""

from lmadapt_torch.rescore.features import Rescorer, tune_weights
from lmadapt_torch.rescore.weights import RescoringSettings, RescoringWeights
