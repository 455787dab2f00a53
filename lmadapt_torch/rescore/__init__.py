"""Rescoring N-best lists with the adapted model: features, their weights, and tuning."""

from lmadapt_torch.rescore.features import Rescorer
from lmadapt_torch.rescore.job import Rescoring, RescoringRun, rescoring_adapts
from lmadapt_torch.rescore.result import Rescored
from lmadapt_torch.rescore.settings import RescoringSettings
from lmadapt_torch.rescore.tuning import tune_weights
from lmadapt_torch.rescore.weights import RescoringWeights, given_weights

__all__ = [
    "Rescored",
    "Rescorer",
    "Rescoring",
    "RescoringRun",
    "RescoringSettings",
    "RescoringWeights",
    "given_weights",
    "rescoring_adapts",
    "tune_weights",
]
