"""Rankers by the names that configs and stored models use."""

from lmadapt_torch.retrieval.kl_divergence import KLDivergence
from lmadapt_torch.retrieval.mutual_information import MutualInformation
from lmadapt_torch.retrieval.ranker import Ranker
from lmadapt_torch.retrieval.vector_space import BM25, TfIdf

RANKERS: dict[str, type[Ranker]] = {
    "tfidf": TfIdf,
    "bm25": BM25,
    "kl": KLDivergence,
    "mutual-information": MutualInformation,
}
