"""The recognisers: a protocol, its two families, and loading them."""

from lmadapt_torch.speech.recognisers.loading import (
    DEFAULT_RECOGNISER,
    choose_precision,
    load_recogniser,
)
from lmadapt_torch.speech.recognisers.protocol import (
    EncoderOutput,
    Fusion,
    Recognised,
    Recogniser,
    SearchOptions,
)

__all__ = [
    "DEFAULT_RECOGNISER",
    "EncoderOutput",
    "Fusion",
    "Recognised",
    "Recogniser",
    "SearchOptions",
    "choose_precision",
    "load_recogniser",
]
