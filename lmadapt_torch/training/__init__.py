"""The config, and training from end to end."""

from lmadapt_torch.training.background import Background
from lmadapt_torch.training.config import Config, load_config, parse_override
from lmadapt_torch.training.pipeline import train_model

__all__ = ["Background", "Config", "load_config", "parse_override", "train_model"]
