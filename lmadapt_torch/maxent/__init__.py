"""Log-linear n-gram models with topic constraints (Khudanpur and Wu)."""

from lmadapt_torch.maxent.expectations import FeatureBatch
from lmadapt_torch.maxent.features import Features, choose_topic_words
from lmadapt_torch.maxent.fitting import MaxentSettings, fit_maxent
from lmadapt_torch.maxent.tokens import TopicText, TrainingTokens
