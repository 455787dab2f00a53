"""The recognisers: a protocol, its three families, and loading them."""

from lmadapt_torch.recognisers.loading import DEFAULT_RECOGNISER, choose_precision, load_recogniser
from lmadapt_torch.recognisers.protocol import (
    EncoderOutput,
    Fusion,
    Recognised,
    Recogniser,
    SearchOptions,
)
