"""What is known about the text being scored. A protocol builds it, and every adapter reads it."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from lmadapt_torch.adapt.bag import NgramBag
from lmadapt_torch.tensors import SparseRows
from lmadapt_torch.text import Corpus


@dataclass(frozen=True)
class Evidence:
    """Two views: coarse states for topics and retrieval, and exact n-grams for a cache."""

    text: Corpus  # one document for each state: the words that it knows
    states: Tensor  # [positions] never falling
    n_words: int  # the size of the model's vocabulary
    bag: NgramBag | None  # n-grams that may come again; None where a cache must stay out
    owners: Tensor  # [positions] whose part of the bag each position sees
    running: Corpus | None = None  # the positions' own tokens, if each is known once it has passed

    @cached_property
    def word_counts(self) -> SparseRows:
        """[states, vocabulary]"""
        return self.text.within(self.n_words).word_counts(self.n_words)

    @cached_property
    def sizes(self) -> Tensor:
        """The tokens that each state knows, [states]."""
        return self.text.offsets.diff().float()
