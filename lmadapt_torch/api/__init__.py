"""The Python interface: thin fronts over the packages below."""

from lmadapt_torch.api.correction import correct
from lmadapt_torch.api.domains import compare_domains
from lmadapt_torch.api.error_rates import wer
from lmadapt_torch.api.loading import load
from lmadapt_torch.api.mixing import mix
from lmadapt_torch.api.model import Model
from lmadapt_torch.api.reranker import Reranker, load_reranker, train_reranker
from lmadapt_torch.api.training import train
from lmadapt_torch.api.transcription import Transcriber, transcribe
from lmadapt_torch.nbest import read_nbest
from lmadapt_torch.text import Prose, TermList

__all__ = [
    "Model",
    "Prose",
    "Reranker",
    "TermList",
    "Transcriber",
    "compare_domains",
    "correct",
    "load",
    "load_reranker",
    "mix",
    "read_nbest",
    "train",
    "train_reranker",
    "transcribe",
    "wer",
]
