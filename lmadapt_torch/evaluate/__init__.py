"""Measures, as results that print themselves."""

from lmadapt_torch.evaluate.listings import Topic, list_topics
from lmadapt_torch.evaluate.perplexity import Evaluation, perplexity
from lmadapt_torch.evaluate.scores import SentenceScore, WordScores

__all__ = ["Evaluation", "SentenceScore", "Topic", "WordScores", "list_topics", "perplexity"]
