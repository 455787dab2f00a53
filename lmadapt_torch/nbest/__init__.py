"""N-best lists and their formats, alignment, confusion networks, rescoring and lexicon search."""

from lmadapt_torch.nbest.alignment import edit_counts
from lmadapt_torch.nbest.conversion import convert
from lmadapt_torch.nbest.hypotheses import Hypotheses
from lmadapt_torch.nbest.lexicon import read_lexicon, read_readings
from lmadapt_torch.nbest.lists import NbestLists
from lmadapt_torch.nbest.reading import NbestSource, read_nbest
from lmadapt_torch.nbest.rescorer import Rescorer, RescoringSettings
from lmadapt_torch.nbest.transcripts import TranscriptSource, read_references, read_transcripts
from lmadapt_torch.nbest.tuning import tune_weights
from lmadapt_torch.nbest.weights import RescoringWeights
from lmadapt_torch.nbest.writing import OutputFormat, output_lines

__all__ = [
    "Hypotheses",
    "NbestLists",
    "NbestSource",
    "OutputFormat",
    "Rescorer",
    "RescoringSettings",
    "RescoringWeights",
    "TranscriptSource",
    "convert",
    "edit_counts",
    "output_lines",
    "read_lexicon",
    "read_nbest",
    "read_readings",
    "read_references",
    "read_transcripts",
    "tune_weights",
]
