"""Adapters and mixers by the names that configs and stored models use."""

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.cache import CacheAdapter
from lmadapt_torch.adapt.mixer import Mixer
from lmadapt_torch.adapt.topic_adapter import TopicAdapter

ADAPTERS: dict[str, type[Adapter]] = {"topics": TopicAdapter, "cache": CacheAdapter}
MIXERS: dict[str, type[Mixer]] = {"em": Mixer}
