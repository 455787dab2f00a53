"""Correcting a finished transcript from notes, without its audio."""

from lmadapt_torch.correction.change_lists import ChangeSource, Correction
from lmadapt_torch.correction.corrector import Draft
from lmadapt_torch.correction.correctors import Correctors
from lmadapt_torch.correction.judge import Judge
from lmadapt_torch.correction.request import CorrectRequest
from lmadapt_torch.correction.result import Corrected
from lmadapt_torch.correction.running import run_correction
from lmadapt_torch.correction.weights import CorrectionWeights, default_weights

__all__ = [
    "ChangeSource",
    "CorrectRequest",
    "Corrected",
    "Correction",
    "CorrectionWeights",
    "Correctors",
    "Draft",
    "Judge",
    "default_weights",
    "run_correction",
]
