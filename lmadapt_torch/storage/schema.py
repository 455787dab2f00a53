"""The stored format: the key under which each field of each class is saved.

The keys are fixed by the format version, and the fields are free to change. To rename a field,
write `old_key="new_field"`. A new field needs a default. Any other change needs a migration.
"""

from collections.abc import Mapping
from typing import NamedTuple

from lmadapt_torch.adapt import (
    ADAPTERS,
    MIXERS,
    Adapter,
    AdaptiveModel,
    BucketMixer,
    FallbackMixer,
    Gate,
    MaxentAdapter,
    Mixer,
    OnlineMixer,
    RetrievalAdapter,
    TopicAdapter,
    TopicMixtureAdapter,
)
from lmadapt_torch.adapt.adapters.cache import CacheAdapter
from lmadapt_torch.adapt.adapters.class_cache import ClassAdapter
from lmadapt_torch.adapt.adapters.marginals import MarginalAdapter
from lmadapt_torch.adapt.adapters.topic_mixture import ArticleSamples
from lmadapt_torch.ngram import BackoffModel, GroupCounts, GroupModels, NgramIndex, Spelling
from lmadapt_torch.rerank import FeatureSet, SideEffects
from lmadapt_torch.retrieval import RANKERS, Ranker
from lmadapt_torch.retrieval.kl_divergence import KLDivergence
from lmadapt_torch.retrieval.mutual_information import MutualInformation
from lmadapt_torch.retrieval.vector_space import BM25, TfIdf
from lmadapt_torch.tensors import CSR, KeyTable, PackedCSR, SampledMatrix
from lmadapt_torch.text import Corpus, StringTable, Tokenizer, Vocabulary
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.names import Names
from lmadapt_torch.topics.quality import TopicSummary
from lmadapt_torch.topics.topic_matrix import TopicMatrix

Keys = Mapping[str, str]  # field -> stored key


def _keys(*same: str, **fields_by_key: str) -> Keys:
    return {key: key for key in same} | {field: key for key, field in fields_by_key.items()}


class FolderFormat(NamedTuple):
    """One kind of stored folder."""

    name: str  # the manifest's "format"
    noun: str  # for messages
    keys: Keys  # of the root object


MODEL = FolderFormat(
    "lmadapt",
    "model",
    _keys(
        "config", "vocabulary", "tokenizer", "core", "spelling", "sentences", foreign="from_arpa"
    ),
)
RERANKER = FolderFormat(
    "lmadapt-reranker",
    "reranker",
    _keys("unit", "tokenizer", "vocabulary", "features", "weights", "history"),
)

# A subclass is stored with a "kind": its name in the registry of its base class.
REGISTRIES: dict[type, Mapping[str, type]] = {Adapter: ADAPTERS, Mixer: MIXERS, Ranker: RANKERS}

# A field that is not listed is not stored.
# A class that is not listed, such as a new adapter, is stored under its field names.
KEYS: dict[type, Keys] = {
    KeyTable: _keys("keys", "levels"),
    CSR: _keys("offsets", "columns", "values", "width"),
    PackedCSR: _keys("offsets", "columns", "values", "width", "heads", "bases"),
    SampledMatrix: _keys("sparse"),
    StringTable: _keys("data", "offsets"),
    Vocabulary: _keys("data", "offsets"),
    Tokenizer: _keys("name", "pieces", "revision"),
    Corpus: _keys("words", "offsets", "roles", "labels"),
    Spelling: _keys("encoding", "unknown"),
    NgramIndex: _keys("n_words", "tables"),
    BackoffModel: _keys("index", "log_probs", "log_backoffs"),
    GroupCounts: _keys("tables", "sizes"),
    GroupModels: _keys("masses", "floors", own="discounted"),
    TopicModel: _keys(
        "settings",
        "words",
        "word_probs",
        "shares",
        "alpha",
        "filled",
        "idf",
        "centroids",
        "names",
        "log_unigrams",
        "votes",
        "summary",
    ),
    TopicSummary: _keys("coherence", "offsets", "names", "openings"),
    TopicMatrix: _keys("cells", "floors"),
    Names: _keys("text", "n_words"),
    TfIdf: _keys("postings", "idf"),
    BM25: _keys("postings", "k1"),
    KLDivergence: _keys(
        "postings", "query_order", "log_ratios", "n_candidates", log_leftovers="log_backoffs"
    ),
    MutualInformation: _keys("words", "information", "articles", "threshold"),
    AdaptiveModel: _keys("background", "adapters", "mixers", "causal", "listed"),
    TopicAdapter: _keys("topics", "counts"),
    TopicMixtureAdapter: _keys("topics", "models", "samples", "general"),
    ArticleSamples: _keys("retrieval", "contexts", "ngrams"),
    MaxentAdapter: _keys(
        "settings", "model", "lifts", "topics", "centroids", "names", "stop_words", "n_parameters"
    ),
    RetrievalAdapter: _keys("settings", "ranker", "counts", "background", "names", "openings"),
    MarginalAdapter: _keys("settings", "background", "unigram", "topics"),
    ClassAdapter: _keys("background", "classes", "tables", "excesses", "smoothing"),
    CacheAdapter: _keys("order", "half_lives"),
    Mixer: _keys("prior"),
    BucketMixer: _keys("prior", "keys", "table"),
    OnlineMixer: _keys("prior", "inertia"),
    FallbackMixer: _keys("prior", "order", "share"),
    Gate: _keys(
        "prior", "lowest", "highest", "hidden_weight", "hidden_bias", "output_weight", "output_bias"
    ),
    FeatureSet: _keys("scores", "keys"),
    SideEffects: _keys("before", "fixed", "new"),
}
