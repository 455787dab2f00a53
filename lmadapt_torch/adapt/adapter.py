"""The interface of an adapter."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from torch import Tensor

from lmadapt_torch.adapt.evidence.evidence import Evidence, KnownText
from lmadapt_torch.adapt.evidence.ngram_cache import CacheSpec
from lmadapt_torch.adapt.queries import NextWords, Proposal, Queries
from lmadapt_torch.adapt.training_data import TrainingData
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import TensorTree, batch_size, slices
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

    def add_next_probs(
        self, probs: Tensor, weights: Tensor, evidence: Evidence, at: NextWords
    ) -> None:
        """Add its components, by weights [components, rows], to probs [rows, words and new words].

        This asks `propose` about every word. An adapter that has a quicker way overrides it.
        """
        n_words = probs.shape[1]
        for rows in slices(len(at), max(1, batch_size(probs.device, 1 << 18) // n_words)):
            queries = at.every(rows, n_words)
            proposal = self.propose(evidence, queries)
            counts = queries.words < evidence.known.n_words
            if proposal.new_words is not None:
                counts |= proposal.new_words
            each = (proposal.probs * counts).view(len(weights), rows.stop - rows.start, n_words)
            probs[rows] += each.mul_(weights[:, rows, None]).sum(0)

    @property
    def cache_spec(self) -> CacheSpec:
        """Returns what the adapter reads from `evidence.cache`."""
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
