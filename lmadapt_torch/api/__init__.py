"""The Python interface, and the stored form of a model."""

from lmadapt_torch.api.model import Model, load, train

__all__ = ["Model", "load", "train"]
