"""Topic models."""

from lmadapt_torch.topics.lda import LDA
from lmadapt_torch.topics.model import TopicModel, TopicSettings, fit_topics

__all__ = ["LDA", "TopicModel", "TopicSettings", "fit_topics"]
