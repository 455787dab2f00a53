"""Evidence, adapters, mixers, and the model that joins them."""

from lmadapt_torch.adapt.adapter import Adapter, TrainingData
from lmadapt_torch.adapt.bucket_mixer import BucketMixer
from lmadapt_torch.adapt.cache import CacheSettings
from lmadapt_torch.adapt.class_adapter import ClassSettings
from lmadapt_torch.adapt.corpus_free import corpus_free
from lmadapt_torch.adapt.export import adapted_backoff
from lmadapt_torch.adapt.first_pass import FirstPass, first_pass_evidence
from lmadapt_torch.adapt.gate import Gate
from lmadapt_torch.adapt.marginals import MarginalSettings
from lmadapt_torch.adapt.maxent_adapter import MaxentAdapter
from lmadapt_torch.adapt.mixer import Mixer
from lmadapt_torch.adapt.mixing import Mixture, Notes, mix, mix_causal
from lmadapt_torch.adapt.mixture_adapter import MixtureAdapter, MixtureSettings
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.online_mixer import OnlineMixer
from lmadapt_torch.adapt.prediction import next_probs, static_next_log_probs
from lmadapt_torch.adapt.protocols import AdaptedProtocol, CausalSettings, Past
from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.adapt.registry import ADAPTERS, MIXERS
from lmadapt_torch.adapt.retrieval_adapter import RetrievalAdapter
from lmadapt_torch.adapt.scoring import map_mixtures, score
from lmadapt_torch.adapt.topic_adapter import TopicAdapter

__all__ = [
    "ADAPTERS",
    "MIXERS",
    "AdaptedProtocol",
    "Adapter",
    "AdaptiveModel",
    "BucketMixer",
    "CacheSettings",
    "CausalSettings",
    "ClassSettings",
    "FirstPass",
    "Gate",
    "MarginalSettings",
    "MaxentAdapter",
    "Mixer",
    "Mixture",
    "MixtureAdapter",
    "MixtureSettings",
    "Notes",
    "OnlineMixer",
    "Past",
    "Proposal",
    "RetrievalAdapter",
    "TopicAdapter",
    "TrainingData",
    "adapted_backoff",
    "corpus_free",
    "first_pass_evidence",
    "map_mixtures",
    "mix",
    "mix_causal",
    "next_probs",
    "score",
    "static_next_log_probs",
]
