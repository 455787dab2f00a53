"""Log-linear n-gram models with topic constraints (Khudanpur and Wu)."""

from lmadapt_torch.maxent.expectations import FeatureBatch, TopicText
from lmadapt_torch.maxent.features import Features, choose_topic_words
from lmadapt_torch.maxent.fitting import fit_maxent
from lmadapt_torch.maxent.settings import MaxentSettings

__all__ = [
    "FeatureBatch",
    "Features",
    "MaxentSettings",
    "TopicText",
    "choose_topic_words",
    "fit_maxent",
]
