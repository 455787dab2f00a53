"""The topics of new text, out of thousands: its words vote for a few, and EM weighs those."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace, map_rows
from lmadapt_torch.tensors import (
    CSR,
    ColumnWeights,
    TensorTree,
    batches,
    take,
    top_indices,
    work_size,
)
from lmadapt_torch.topics.quality import perplexity_of
from lmadapt_torch.topics.topic_matrix import TopicMatrix, word_marginals
from lmadapt_torch.topics.variational import fit_weights

_VOTES_PER_WORD = 8  # four times as many gain 0.3% in perplexity
_PERPLEXITY_STEPS = 30
_DEFAULT_VOTE = 1e-9  # less than any word's
_BATCH_CELLS = 1 << 21
_BYTES_PER_CELL = 48


@dataclass(frozen=True)
class SparseTopics(TensorTree):
    """All that inference needs. Its methods take counts [texts, words]."""

    word_probs: TopicMatrix  # p(word | topic)
    marginals: Tensor  # [words] p(word)
    votes: CSR  # see `word_votes`
    alpha: Tensor  # [topics]
    topics_per_text: int

    def candidates(self, counts: CSR) -> ColumnWeights:
        """The topics with the most votes from each text."""
        # One more word, which every text has once, casts the default votes of the last row.
        last_row = CSR.one_hot(counts.offsets.new_zeros(len(counts)), 1)
        voters = CSR.hstack([replace(counts, width=len(self.marginals)), last_row])
        count = min(self.topics_per_text, len(self.alpha))
        return ColumnWeights.of_product(voters, self.votes, count)

    def infer(self, counts: CSR, steps: int) -> ColumnWeights:
        """p(topic | text) at the candidates.

        All other topics count as one, whose words are the corpus's. It has what the weights lack
        of 1.
        """
        chosen = self.candidates(counts)
        weights = []
        for part, topics in _in_batches(counts, chosen):
            probs = self._probs(part, topics)
            # Each entry becomes an event of its own, since its text chose the topics of its row.
            places = torch.arange(len(probs), dtype=torch.int32, device=probs.device)
            entries = replace(part, columns=places, width=len(probs))
            weights.append(fit_weights(entries, probs, self._priors(topics), steps)[:, :-1])
        return replace(chosen, weights=torch.cat(weights))

    def perplexity(self, seen: CSR, held_out: CSR) -> float:
        """Perplexity by document completion: of one part of each text, given the other."""
        probs = []
        for part, topics in _in_batches(held_out, self.infer(seen, _PERPLEXITY_STEPS)):
            weights = torch.cat([topics.weights, 1 - topics.weights.sum(1, keepdim=True)], 1)
            probs.append((self._probs(part, topics) * weights[part.rows]).sum(1))
        return perplexity_of(held_out, torch.cat(probs))

    def _probs(self, counts: CSR, chosen: ColumnWeights) -> Tensor:
        """p(word | topic) [entries, chosen + 1], where the last stands for all other topics."""
        probs = self.word_probs.at(counts.columns, counts.rows, chosen)
        return torch.cat([probs, take(self.marginals, counts.columns)[:, None]], 1)

    def _priors(self, chosen: ColumnWeights) -> Tensor:
        """The Dirichlet priors [texts, chosen + 1], with 0 for a spare place."""
        is_used = chosen.weights > 0
        rest = (len(self.alpha) - is_used.sum(1, keepdim=True)) * self.alpha.mean()
        return torch.cat([chosen.at(self.alpha) * is_used, rest], 1)


def word_votes(word_probs: TopicMatrix, shares: Tensor, count: int, workspace: Workspace) -> CSR:
    """[words + 1, topics]: each word's highest p(topic | word), less what the floors give.

    A topic whose share [topics] is 0 gets no vote. The last row has the `count` largest topics, for
    a text whose words vote for fewer.
    """
    marginals = word_marginals(word_probs, shares)

    def highest(rows: CSR, part: slice) -> CSR:
        joint = rows.values * take(shares, rows.columns)
        votes = rows.with_values(joint / take(marginals[part], rows.rows))
        return votes.keep(joint > 0).keep_largest(_VOTES_PER_WORD)

    of_words = map_rows(highest, word_probs.cells.sparse, len(shares), workspace)
    largest = top_indices(shares, count)
    defaults = torch.zeros_like(shares).index_fill_(0, largest, _DEFAULT_VOTE).mul_(shares > 0)
    return CSR.stack([of_words.unpacked(shares.device), CSR.from_dense(defaults[None])])


def _in_batches(counts: CSR, chosen: ColumnWeights) -> Iterator[tuple[CSR, ColumnWeights]]:
    """Takes as many texts at a time as leave room for a matrix [their entries, chosen]."""
    device = counts.offsets.device
    most = max(1, work_size(device, _BATCH_CELLS, _BYTES_PER_CELL) // chosen.weights.shape[1])
    for span in batches(counts.offsets, most) or [(0, 0)]:
        yield counts.between(*span), chosen.select(torch.arange(*span, device=device))
