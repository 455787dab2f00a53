"""Searches with a language model inside."""

from lmadapt_torch.search.conversion.convert import convert
from lmadapt_torch.search.conversion.lexicon import read_lexicon, read_readings

__all__ = ["convert", "read_lexicon", "read_readings"]
