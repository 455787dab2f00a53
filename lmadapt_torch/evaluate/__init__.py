"""Measures, as results that print themselves."""

from lmadapt_torch.evaluate.error_rates import Comparison, ErrorRate, Unit, error_rate
from lmadapt_torch.evaluate.listings import RetrievedDocument, Topic, list_documents, list_topics
from lmadapt_torch.evaluate.perplexity import Evaluation, evaluate, perplexity
from lmadapt_torch.evaluate.rescored import Rescored
from lmadapt_torch.evaluate.scores import SentenceScore, WordScores

__all__ = [
    "Comparison",
    "ErrorRate",
    "Evaluation",
    "Rescored",
    "RetrievedDocument",
    "SentenceScore",
    "Topic",
    "Unit",
    "WordScores",
    "error_rate",
    "evaluate",
    "list_documents",
    "list_topics",
    "perplexity",
]
