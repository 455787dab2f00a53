"""A matrix of words by topics: a tensor for a few topics, and sparse for thousands."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace, map_rows, sum_rows
from lmadapt_torch.tensors import (
    CSR,
    ColumnWeights,
    PackedCSR,
    SampledMatrix,
    TensorTree,
    segment_sum,
    take,
    work_size,
)

_BATCH_CELLS = 1 << 20
_BYTES_PER_CELL = 64


@dataclass(frozen=True)
class TopicMatrix(TensorTree):
    """Each topic gives every word its floor, and a few words more."""

    cells: SampledMatrix  # [words, topics] what is above the floor
    floors: Tensor  # [topics]

    @staticmethod
    def of_counts(word_topic: PackedCSR, eta: float, workspace: Workspace) -> "TopicMatrix":
        """p(word | topic), from counts [words, topics] and a Dirichlet prior."""
        totals = column_sums(word_topic, workspace) + eta * len(word_topic)
        return TopicMatrix(divided(word_topic, totals, workspace), eta / totals)

    def at(self, words: Tensor, texts: Tensor, chosen: ColumnWeights) -> Tensor:
        """[queries, chosen]: each of words [queries], under the chosen topics of its text."""
        floors = chosen.at(self.floors).index_select(0, texts)
        return self.cells.rows_at(words, texts, chosen).add_(floors)

    def dense(self) -> Tensor:
        """The whole matrix, [words, topics]."""
        return self.cells.sparse.unpacked(self.floors.device).to_dense().add_(self.floors)

    def row_blocks(self) -> list[slice]:
        size = work_size(self.floors.device, _BATCH_CELLS, _BYTES_PER_CELL)
        return self.cells.sparse.partitions(size)


def products(left: CSR, matrix: Tensor | TopicMatrix, chosen: ColumnWeights) -> Tensor:
    """left [texts, words] @ matrix, at each text's chosen topics; [texts, chosen]."""
    if isinstance(matrix, Tensor):
        return left.spmm(matrix)
    floors = left.row_sums()[:, None] * chosen.at(matrix.floors)
    return matrix.cells.products(left, chosen).add_(floors)


def word_marginals(word_probs: Tensor | TopicMatrix, shares: Tensor) -> Tensor:
    """p(word) [words], where topics have these shares [topics]."""
    if isinstance(word_probs, Tensor):
        return word_probs @ shares
    rows = partial(word_probs.cells.sparse.between, device=shares.device)
    sums = [rows(part).spmv(shares) for part in word_probs.row_blocks()]
    return torch.cat(sums).add_(word_probs.floors @ shares)


def mixed_words(word_probs: Tensor | TopicMatrix, weights: ColumnWeights) -> Tensor:
    """[texts, words]: the sum of each text's topics, by their weights."""
    if isinstance(word_probs, Tensor):
        return weights.dense @ word_probs.T
    sums = weights.dot(word_probs.floors)[:, None].repeat(1, len(word_probs.cells.sparse))
    texts = torch.arange(len(sums), device=sums.device)
    word_probs.cells.add_product(sums, sums.new_ones(len(sums)), texts, weights)
    return sums


def best_words(
    word_probs: Tensor | TopicMatrix, count: int, score: Callable[[Tensor, Tensor], Tensor]
) -> Tensor:
    """[topics, count]: the words with the highest `score` of their p(word | topic) and their ids.

    A sparse topic lists only words that are above its floor, and then -1.
    """
    if isinstance(word_probs, Tensor):
        words = torch.arange(len(word_probs), device=word_probs.device)
        return score(word_probs, words[:, None]).topk(count, dim=0).indices.T
    matrix = word_probs.cells.sparse
    floors = word_probs.floors

    def best(part: slice) -> CSR:
        rows = matrix.between(part, floors.device)
        scores = score(rows.values + take(floors, rows.columns), rows.rows + part.start)
        return rows.with_values(scores).transposed().keep_largest(count)

    found = CSR.hstack(list(map(best, word_probs.row_blocks())))
    chosen = ColumnWeights.by_rank(found, count)
    assert chosen.columns is not None
    places = torch.arange(count, device=floors.device)
    return chosen.columns.masked_fill(places >= found.offsets.diff()[:, None], -1)


def at_words(word_probs: Tensor | TopicMatrix, words: Tensor) -> Tensor:
    """Each topic's values at its own words [topics, count]."""
    if isinstance(word_probs, Tensor):
        return word_probs.T.gather(1, words)
    topics = torch.arange(len(words), device=words.device)
    own = ColumnWeights(torch.ones_like(word_probs.floors[:, None]), topics[:, None], len(topics))
    texts = topics.repeat_interleave(words.shape[1])
    return word_probs.at(words.reshape(-1), texts, own).view_as(words)


def column_sums(matrix: PackedCSR, workspace: Workspace, power: int = 1) -> Tensor:
    """The sums of the values to this power, [columns]."""

    def sums(rows: CSR, _: slice) -> Tensor:
        return segment_sum(rows.columns, rows.values.double() ** power, rows.width)

    return sum_rows(sums, matrix, workspace).float()


def divided(matrix: PackedCSR, divisors: Tensor, workspace: Workspace) -> SampledMatrix:
    """Returns the matrix with each column divided by its own one of divisors [columns]."""

    def quotients(rows: CSR, _: slice) -> CSR:
        return rows.with_values(rows.values / take(divisors, rows.columns))

    return SampledMatrix(map_rows(quotients, matrix, matrix.width, workspace))
