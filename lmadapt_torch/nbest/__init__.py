"""N-best lists: their formats, alignment, error rates and confusion networks."""

from lmadapt_torch.nbest.alignment import edit_counts
from lmadapt_torch.nbest.choice import Choice
from lmadapt_torch.nbest.documents import document_numbers
from lmadapt_torch.nbest.error_rates import (
    Comparison,
    ErrorRate,
    Unit,
    error_rate,
    in_units,
    list_errors,
    transcript_errors,
)
from lmadapt_torch.nbest.hypotheses import Hypotheses
from lmadapt_torch.nbest.lattice_networks import LatticeNetworks
from lmadapt_torch.nbest.lattice_paths import Paths, best_paths, node_levels
from lmadapt_torch.nbest.lattices import Lattices
from lmadapt_torch.nbest.lists import NbestLists
from lmadapt_torch.nbest.minimum_risk import minimum_risk
from lmadapt_torch.nbest.pairing import read_pairs
from lmadapt_torch.nbest.reading import NbestSource, read_nbest
from lmadapt_torch.nbest.transcripts import (
    TranscriptFormat,
    TranscriptSource,
    read_references,
    read_transcripts,
)
from lmadapt_torch.nbest.writing import OutputFormat, output_lines

__all__ = [
    "Choice",
    "Comparison",
    "ErrorRate",
    "Hypotheses",
    "LatticeNetworks",
    "Lattices",
    "NbestLists",
    "NbestSource",
    "OutputFormat",
    "Paths",
    "TranscriptFormat",
    "TranscriptSource",
    "Unit",
    "best_paths",
    "document_numbers",
    "edit_counts",
    "error_rate",
    "in_units",
    "list_errors",
    "minimum_risk",
    "node_levels",
    "output_lines",
    "read_nbest",
    "read_pairs",
    "read_references",
    "read_transcripts",
    "transcript_errors",
]
