"""Topic models."""

from lmadapt_torch.topics.lda import LDA
from lmadapt_torch.topics.model import TopicModel, TopicSettings, fit_topics
from lmadapt_torch.topics.word_classes import word_classes

__all__ = ["LDA", "TopicModel", "TopicSettings", "fit_topics", "word_classes"]
