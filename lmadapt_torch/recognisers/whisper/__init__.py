"""Whisper (Radford and others 2022), decoded by our own beam search."""

from lmadapt_torch.recognisers.whisper.recogniser import Whisper
from lmadapt_torch.recognisers.whisper.special_tokens import SpecialTokens
