"""Searches with a language model inside."""

from lmadapt_torch.search.conversion.convert import convert, convert_source
from lmadapt_torch.search.conversion.lexicon import read_lexicon, read_readings

__all__ = ["convert", "convert_source", "read_lexicon", "read_readings"]
