"""Adapters and mixers by their stored names, and those for a model that has no corpus."""

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.adapters.cache import CacheAdapter
from lmadapt_torch.adapt.adapters.class_cache import ClassAdapter
from lmadapt_torch.adapt.adapters.marginals import MarginalAdapter, MarginalSettings
from lmadapt_torch.adapt.adapters.maxent import MaxentAdapter
from lmadapt_torch.adapt.adapters.retrieval import RetrievalAdapter
from lmadapt_torch.adapt.adapters.topic_mixture import TopicMixtureAdapter
from lmadapt_torch.adapt.adapters.topics import TopicAdapter
from lmadapt_torch.adapt.mixers.buckets import BucketMixer
from lmadapt_torch.adapt.mixers.gate import Gate
from lmadapt_torch.adapt.mixers.mixer import FallbackMixer, Mixer, OnlineMixer
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.ngram import BackoffModel, word_marginals
from lmadapt_torch.tensors import from_host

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

# Round figures near what EM finds on the development parts of five varied corpora.
_BACKED_OFF = 0.01
_BACKGROUND = 0.13
_MARGINALS = 0.6
_CACHE_UNIGRAM = 0.06
_CACHE_LONGER = 0.1
_CACHE_UNIGRAM_ALONE = 0.12  # without rescaling
_RESCALING = MarginalSettings(exponent=0.5, topic_weight=0, cache_weight=0.3)


def corpus_free_model(background: BackoffModel) -> AdaptiveModel:
    """A cache and unigram rescaling, with fixed interpolation weights.

    Rescaling is normalised over the n-grams after each context, so it needs them listed.
    """
    order = background.order
    adapters: dict[str, Adapter] = {}
    weights = [*[_BACKED_OFF] * (order - 1), _BACKGROUND]
    if background.index.can_list:
        unigram = word_marginals(background).clamp(min=1e-9)
        adapters["marginals"] = MarginalAdapter(_RESCALING, background, unigram, None)
        weights += [_MARGINALS, _CACHE_UNIGRAM]
    else:
        weights[-1] += _MARGINALS
        weights.append(_CACHE_UNIGRAM_ALONE)
    adapters["cache"] = CacheAdapter(order, ())
    weights += [_CACHE_LONGER] * (order - 1)
    mixer = Mixer(from_host(weights, background.device).float() / sum(weights))
    return AdaptiveModel(background, adapters, {"causal": mixer, "given": mixer})


def unigram_model(background: BackoffModel) -> AdaptiveModel:
    """The same over only the model's word frequencies, with a cache of trigrams."""
    return corpus_free_model(BackoffModel.of_unigrams(word_marginals(background).log(), 3))
