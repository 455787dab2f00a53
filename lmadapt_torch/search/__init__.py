"""Scorers over a recogniser's labels, and the steps of the searches that use them."""

from lmadapt_torch.search.conversion.lexicon import read_lexicon, read_readings
from lmadapt_torch.search.ctc.frames import ScoreSource
from lmadapt_torch.search.generation import GENERATION_WEIGHTS, LogitsProcessor, generation_setup
from lmadapt_torch.search.labels import Labels, LabelSource, read_labels
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.setup import ScorerSetup, SearchModel
from lmadapt_torch.search.scorer.units import Units
from lmadapt_torch.search.scorer.word_scorer import SearchLexicon
from lmadapt_torch.search.weights import DecodingWeights, WeightSource
