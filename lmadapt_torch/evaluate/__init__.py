"""Measures, as results that print themselves."""

from lmadapt_torch.evaluate.error_rates import (
    Comparison,
    ErrorRate,
    Unit,
    error_rate,
    in_units,
    list_errors,
)
from lmadapt_torch.evaluate.gains import Gains
from lmadapt_torch.evaluate.listings import RetrievedDocument, Topic, list_documents, list_topics
from lmadapt_torch.evaluate.perplexity import Evaluation, evaluate, perplexity
from lmadapt_torch.evaluate.reranked import Reranked
from lmadapt_torch.evaluate.rescored import Rescored
from lmadapt_torch.evaluate.scores import SentenceScore, WordScores
from lmadapt_torch.evaluate.side_effects import SideEffects

__all__ = [
    "Comparison",
    "ErrorRate",
    "Evaluation",
    "Gains",
    "Reranked",
    "Rescored",
    "RetrievedDocument",
    "SentenceScore",
    "SideEffects",
    "Topic",
    "Unit",
    "WordScores",
    "error_rate",
    "evaluate",
    "in_units",
    "list_documents",
    "list_errors",
    "list_topics",
    "perplexity",
]
