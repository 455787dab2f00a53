"""N-best lists and lattices: their formats, best paths and confusion networks."""

from lmadapt_torch.nbest.choice import Choice, list_errors
from lmadapt_torch.nbest.hypotheses import Hypotheses, document_numbers
from lmadapt_torch.nbest.lattice_paths import LatticeNetworks, Paths, best_paths, node_levels
from lmadapt_torch.nbest.lattices import Lattices
from lmadapt_torch.nbest.lists import NbestLists, OutputFormat, output_lines
from lmadapt_torch.nbest.minimum_risk import minimum_risk
from lmadapt_torch.nbest.reading import NbestSource, read_nbest
