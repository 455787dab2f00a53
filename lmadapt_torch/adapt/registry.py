"""Adapters and mixers by the names that configs and stored models use."""

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.bucket_mixer import BucketMixer
from lmadapt_torch.adapt.cache import CacheAdapter
from lmadapt_torch.adapt.class_adapter import ClassAdapter
from lmadapt_torch.adapt.gate import Gate
from lmadapt_torch.adapt.marginals import MarginalAdapter
from lmadapt_torch.adapt.maxent_adapter import MaxentAdapter
from lmadapt_torch.adapt.mixer import Mixer
from lmadapt_torch.adapt.mixture_adapter import MixtureAdapter
from lmadapt_torch.adapt.online_mixer import OnlineMixer
from lmadapt_torch.adapt.retrieval_adapter import RetrievalAdapter
from lmadapt_torch.adapt.topic_adapter import TopicAdapter

ADAPTERS: dict[str, type[Adapter]] = {
    "topics": TopicAdapter,
    "mixture": MixtureAdapter,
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
}
