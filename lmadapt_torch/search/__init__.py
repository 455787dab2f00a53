"""Beam searches with shallow fusion of a language model, and contextual biasing from notes."""

from lmadapt_torch.search.conversion.convert import convert, convert_source
from lmadapt_torch.search.conversion.lexicon import read_lexicon, read_readings
from lmadapt_torch.search.ctc.frames import ScoreSource
from lmadapt_torch.search.ctc.live import LiveDecoder
from lmadapt_torch.search.ctc.request import DecodeRequest
from lmadapt_torch.search.ctc.result import Decoded
from lmadapt_torch.search.generation import GENERATION_WEIGHTS, LogitsProcessor, generation_setup
from lmadapt_torch.search.labels import Labels, LabelSource, read_labels
from lmadapt_torch.search.scorer.lexicon import SearchLexicon
from lmadapt_torch.search.scorer.scorer import Scorer, ScorerState
from lmadapt_torch.search.scorer.setup import ScorerSetup, SearchModel
from lmadapt_torch.search.scorer.units import Units
from lmadapt_torch.search.weights import DecodingWeights, WeightSource

__all__ = [
    "GENERATION_WEIGHTS",
    "DecodeRequest",
    "Decoded",
    "DecodingWeights",
    "LabelSource",
    "Labels",
    "LiveDecoder",
    "LogitsProcessor",
    "ScoreSource",
    "Scorer",
    "ScorerSetup",
    "ScorerState",
    "SearchLexicon",
    "SearchModel",
    "Units",
    "WeightSource",
    "convert",
    "convert_source",
    "generation_setup",
    "read_labels",
    "read_lexicon",
    "read_readings",
]
