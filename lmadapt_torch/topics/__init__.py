"""Topic models, clusters, keywords and story boundaries."""

from lmadapt_torch.topics.fitting import fit_topics, seed_labels
from lmadapt_torch.topics.lda import LDA
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.quality import coherence, held_out_perplexity
from lmadapt_torch.topics.settings import TopicSettings
from lmadapt_torch.topics.stories import StorySettings, find_stories
from lmadapt_torch.topics.variational import infer_topics
from lmadapt_torch.topics.word_classes import word_classes

__all__ = [
    "LDA",
    "StorySettings",
    "TopicModel",
    "TopicSettings",
    "coherence",
    "find_stories",
    "fit_topics",
    "held_out_perplexity",
    "infer_topics",
    "seed_labels",
    "word_classes",
]
