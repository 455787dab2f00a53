"""The Python interface: thin fronts over the packages below."""

from lmadapt_torch.api.correction import correct
from lmadapt_torch.api.measures import compare_domains, wer
from lmadapt_torch.api.model import Model
from lmadapt_torch.api.reranker import Reranker, load_reranker, train_reranker
from lmadapt_torch.api.training import load, mix, train
from lmadapt_torch.api.transcription import Transcriber, transcribe
from lmadapt_torch.nbest import read_nbest
from lmadapt_torch.notes.kinds import Prose, TermList
