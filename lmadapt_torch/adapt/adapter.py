"""The shape of an adapter, and what it may learn from."""

from abc import ABC, abstractmethod
from typing import Any, Self

from lmadapt_torch.adapt.evidence.evidence import Evidence
from lmadapt_torch.adapt.queries import Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import TensorTree


class Adapter(TensorTree, ABC):
    """A frozen dataclass that turns evidence into probabilities. Its fields are what is stored."""

    @classmethod
    @abstractmethod
    def fit(cls, data: TrainingData, settings: Any) -> Self: ...

    @abstractmethod
    def propose(self, evidence: Evidence, queries: Queries) -> Proposal: ...

    @property
    def tuned(self) -> Settings | None:
        """Its settings with what `fit` chose on the development text, if it chooses anything."""
        return None

    @property
    def state_size(self) -> int:
        """Cells of working memory for each state, by which batches are sized."""
        return 1
