"""Perplexity, scores, listings and reports, as results that print themselves."""

from lmadapt_torch.evaluate.gains import Gains
from lmadapt_torch.evaluate.listings import RetrievedDocument, Topic, list_documents, list_topics
from lmadapt_torch.evaluate.perplexity import Evaluation, evaluate, perplexity
from lmadapt_torch.evaluate.scores import SentenceScore, WordScores

__all__ = [
    "Evaluation",
    "Gains",
    "RetrievedDocument",
    "SentenceScore",
    "Topic",
    "WordScores",
    "evaluate",
    "list_documents",
    "list_topics",
    "perplexity",
]
