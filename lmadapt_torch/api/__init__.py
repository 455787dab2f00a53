"""The Python interface, and the stored form of a model."""

from lmadapt_torch.api.making import load, train
from lmadapt_torch.api.mixing import mix
from lmadapt_torch.api.model import Model

__all__ = ["Model", "load", "mix", "train"]
