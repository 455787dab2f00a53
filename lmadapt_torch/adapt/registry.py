"""Adapters and mixers by the names that configs and stored models use."""

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.adapters.cache import CacheAdapter
from lmadapt_torch.adapt.adapters.class_cache import ClassAdapter
from lmadapt_torch.adapt.adapters.marginals import MarginalAdapter
from lmadapt_torch.adapt.adapters.maxent import MaxentAdapter
from lmadapt_torch.adapt.adapters.retrieval import RetrievalAdapter
from lmadapt_torch.adapt.adapters.topic_mixture import TopicMixtureAdapter
from lmadapt_torch.adapt.adapters.topics import TopicAdapter
from lmadapt_torch.adapt.mixers.buckets import BucketMixer
from lmadapt_torch.adapt.mixers.gate import Gate
from lmadapt_torch.adapt.mixers.mixer import FallbackMixer, Mixer
from lmadapt_torch.adapt.mixers.online import OnlineMixer

ADAPTERS: dict[str, type[Adapter]] = {
    "topics": TopicAdapter,
    "mixture": TopicMixtureAdapter,
    "maxent": MaxentAdapter,
    "retrieval": RetrievalAdapter,
    "marginals": MarginalAdapter,
    "classes": ClassAdapter,
    "cache": CacheAdapter,
}
MIXERS: dict[str, type[Mixer]] = {
    "em": Mixer,
    "buckets": BucketMixer,
    "online": OnlineMixer,
    "gate": Gate,
    "fallback": FallbackMixer,
}
