"""N-best lists as ragged tensors: tokens in hypotheses, in utterances, in documents."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.nbest.confusion import ConfusionNetworks
from lmadapt_torch.tensors import TensorTree, rows_of, sort_keys, sum_by, take
from lmadapt_torch.text import Corpus


@dataclass(frozen=True)
class Hypotheses(TensorTree):
    """It holds no references, so nothing that is chosen from it can depend on them."""

    text: Corpus  # one document for each hypothesis
    offsets: Tensor  # [utterances + 1] into the hypotheses; the recogniser's choice is first
    documents: Tensor  # [documents + 1] into the utterances
    scores: dict[str, Tensor]  # the recogniser's, each [hypotheses], less that of the list's first

    def __len__(self) -> int:
        return self.text.n_documents

    @property
    def n_utterances(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def utterances(self) -> Tensor:
        """The utterance of each, [hypotheses]."""
        return rows_of(self.offsets)

    @cached_property
    def networks(self) -> ConfusionNetworks:
        return ConfusionNetworks.of(self.text, self.offsets)

    def sums(self, values: Tensor) -> Tensor:
        """Values [..., tokens] summed as [..., hypotheses]."""
        return sum_by(self.text.documents, values, len(self))

    def relative(self, values: Tensor) -> Tensor:
        """Values [..., hypotheses], less that of each list's first."""
        return values - take(values, take(self.offsets, self.utterances))

    def log_posteriors(self, totals: Tensor) -> Tensor:
        """The log softmax of totals [hypotheses] within each list."""
        tops = totals.new_full((self.n_utterances,), -torch.inf)
        tops.scatter_reduce_(0, self.utterances, totals.detach(), "amax")
        shifted = totals - take(tops, self.utterances)
        sums = sum_by(self.utterances, shifted.exp(), self.n_utterances)
        return shifted - take(sums.log(), self.utterances)

    def ranking(self, totals: Tensor) -> Tensor:
        """The hypotheses, list by list, from the highest of totals. Ties keep their order."""
        order = totals.argsort(descending=True, stable=True)
        return take(order, sort_keys(take(self.utterances, order))[1])

    def ranks(self, totals: Tensor) -> Tensor:
        """Each one's place in its list, from 0; [hypotheses]."""
        places = self.relative(torch.arange(len(self), device=totals.device))
        return torch.empty_like(places).scatter_(0, self.ranking(totals), places)

    def best(self, totals: Tensor) -> Tensor:
        """[utterances]"""
        return take(self.ranking(totals), self.offsets[:-1])
