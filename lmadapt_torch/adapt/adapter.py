"""The interface of an adapter."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.evidence.known_text import KnownText
from lmadapt_torch.adapt.evidence.ngram_cache import CacheSpec
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import TensorTree
from lmadapt_torch.topics.model import TopicModel


class Adapter(TensorTree, ABC):
    """A frozen dataclass that turns evidence into probabilities. Its fields are what is stored."""

    settings_class: ClassVar[type[Settings]] = Settings  # its section of the config

    @classmethod
    @abstractmethod
    def fit(cls, data: TrainingData, settings: Any) -> Self: ...

    def infer(self, known: KnownText) -> Any:
        """Whatever depends on the states alone, such as topic weights.

        It is computed once for many batches, and `propose` gets it as `evidence.inferred`.
        """
        return None

    @abstractmethod
    def propose(self, evidence: Evidence, queries: Queries) -> Proposal: ...

    @property
    def cache_spec(self) -> CacheSpec:
        """What it reads from `evidence.cache`."""
        return CacheSpec()

    @property
    def topic_model(self) -> TopicModel | None:
        """The shared topic model, if it uses that."""
        return None

    @property
    def tuned(self) -> Settings | None:
        """Its settings with what `fit` chose on the dev text, if it chooses anything."""
        return None

    @property
    def state_size(self) -> int:
        """Cells of working memory for each state, by which batches are sized."""
        return 1
