"""Perplexity, scores, listings and reports, as results that print themselves."""

from lmadapt_torch.evaluate.changes_report import write_changes_report
from lmadapt_torch.evaluate.gains import Gains
from lmadapt_torch.evaluate.listings import (
    RetrievedDocument,
    Topic,
    TopicDetails,
    list_documents,
    list_topics,
    topic_table,
    topic_weights,
)
from lmadapt_torch.evaluate.perplexity import Evaluation, evaluate, perplexity
from lmadapt_torch.evaluate.scores import SentenceScore, WordScores
from lmadapt_torch.evaluate.scoring import Scoring
from lmadapt_torch.evaluate.transcript_report import write_decoding_report, write_rescoring_report

__all__ = [
    "Evaluation",
    "Gains",
    "RetrievedDocument",
    "Scoring",
    "SentenceScore",
    "Topic",
    "TopicDetails",
    "WordScores",
    "evaluate",
    "list_documents",
    "list_topics",
    "perplexity",
    "topic_table",
    "topic_weights",
    "write_changes_report",
    "write_decoding_report",
    "write_rescoring_report",
]
