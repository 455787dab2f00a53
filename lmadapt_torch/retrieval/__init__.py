"""Batched rankers of the training documents."""

from lmadapt_torch.retrieval.ranker import Ranker, RetrievalSettings, weigh_documents
from lmadapt_torch.retrieval.registry import RANKERS
