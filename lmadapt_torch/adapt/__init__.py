"""Evidence, adapters, mixers, and the model that joins them."""

from lmadapt_torch.adapt.adapter import Adapter
from lmadapt_torch.adapt.adapters.maxent import MaxentAdapter
from lmadapt_torch.adapt.adapters.retrieval import RetrievalAdapter
from lmadapt_torch.adapt.adapters.topic_mixture import TopicMixtureAdapter
from lmadapt_torch.adapt.adapters.topics import TopicAdapter
from lmadapt_torch.adapt.evidence.causal import CausalSettings, CausalState
from lmadapt_torch.adapt.evidence.evidence import KnownText
from lmadapt_torch.adapt.evidence.first_pass import FirstPass, FirstPassEvidence, distinct_queries
from lmadapt_torch.adapt.evidence.given import (
    is_term_list,
    kind_factor,
    note_strengths,
    self_evidence,
)
from lmadapt_torch.adapt.evidence.note_set import Hotwords, NoteSet, assign_notes
from lmadapt_torch.adapt.interpolation import (
    Interpolation,
    advance_causal,
    interpolate,
    interpolate_causal,
)
from lmadapt_torch.adapt.mixers.buckets import BucketMixer
from lmadapt_torch.adapt.mixers.fitting import MixerSettings
from lmadapt_torch.adapt.mixers.gate import Gate
from lmadapt_torch.adapt.mixers.mixer import FallbackMixer, Mixer, OnlineMixer
from lmadapt_torch.adapt.model import AdaptiveModel, Inferred
from lmadapt_torch.adapt.placement import placed, within
from lmadapt_torch.adapt.prediction import next_log_probs
from lmadapt_torch.adapt.protocols import (
    AdaptedProtocol,
    checked_strength,
    scoring_protocol,
    stream_adapts,
    topic_labels,
)
from lmadapt_torch.adapt.queries import Proposal
from lmadapt_torch.adapt.registry import ADAPTERS, MIXERS, corpus_free_model, unigram_model
from lmadapt_torch.adapt.scoring import FragmentModel, map_interpolations, score
from lmadapt_torch.adapt.training_data import EarlierFit, TrainingData
from lmadapt_torch.adapt.tuning import tune, untuned_mixers
