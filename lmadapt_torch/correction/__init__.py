"""Judging which words of a finished text the notes should change."""

from lmadapt_torch.correction.corrector import Draft
from lmadapt_torch.correction.correctors import Correctors
from lmadapt_torch.correction.judge import Judge
from lmadapt_torch.correction.weights import CorrectionWeights, default_weights
