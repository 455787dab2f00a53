"""The features of a log-linear model, and the model that weights on them make."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from lmadapt_torch.distributed import Workspace
from lmadapt_torch.ngram import BackoffModel, NgramIndex, Partition
from lmadapt_torch.tensors import CSR, segment_sum, take
from lmadapt_torch.text import SPECIAL_TOKENS, START


@dataclass(frozen=True)
class Features:
    """Each n-gram of the index, order by order, and then each topic word of each topic.

    p(w | h, t) is proportional to exp of the summed weights of w's n-grams after h, and of (w, t).
    """

    index: NgramIndex
    topic_words: CSR  # [words, topics]; topic 0 is the null topic, and has none
    workspace: Workspace  # a vector [features] is one of its tables

    @cached_property
    def sizes(self) -> list[int]:
        return [*self.index.sizes, len(self.topic_words.columns)]

    def split(self, values: Tensor) -> list[Tensor]:
        return list(torch.split(values, self.sizes))

    def map(self, work: Callable[[int, slice], Tensor]) -> Tensor:
        """A vector, from `work` on a group's number in `sizes` and a partition of that group."""
        space = self.workspace
        parts = [
            (row, part) for row, size in enumerate(self.sizes) for part in space.partitions(size)
        ]
        return space.concat(lambda place: [work(*place)], parts)[0]

    def read(self, values: Tensor, row: int, part: slice = slice(None)) -> Tensor:
        """A slice of one group of a vector, on the device."""
        return self.workspace.read(part, self.split(values)[row])[0]

    def null_model(self, weights: Tensor) -> BackoffModel:
        """The model for the null topic, exactly, from weights [features]. b(h) = Z(h') / Z(h)."""
        index = self.index
        space = self.workspace
        logs = self.read(weights, 0).to(torch.float64, copy=True)
        logs[START] = -torch.inf
        sums = logs.exp().sum()[None]
        log_probs = [(logs - sums.log()).float()]
        log_backoffs = []

        def extend(
            order: int, lower_logs: Tensor, lower_sums: Tensor, part: Partition
        ) -> list[Tensor]:
            """The n-grams' log scores, their contexts' Z, and the model's values for both."""
            keys, suffixes = index.read(order, part, space.device)
            contexts = part.local_contexts(keys)
            below = take(lower_logs, suffixes)
            ids = torch.arange(part.contexts.start, part.contexts.stop, device=space.device)
            shorter = index.suffixes_of(order - 1, ids) if order > 2 else torch.zeros_like(ids)
            before = take(lower_sums, shorter)  # Z(h')
            scores = below + self.read(weights, order - 1, part.ngrams)
            totals = before + segment_sum(contexts, scores.exp() - below.exp(), len(before))
            probs = scores - take(totals.log(), contexts)
            return [scores, totals, probs.float(), (before / totals).log().float()]

        for order in range(2, index.order + 1):
            parts = index.partitions(order, space.partition_size)
            logs, sums, probs, backoffs = space.concat(partial(extend, order, logs, sums), parts)
            log_probs.append(probs)
            log_backoffs.append(backoffs)
        return BackoffModel.of_tables(index, log_probs, log_backoffs, space)

    def lifts(self, weights: Tensor) -> CSR:
        """[words, topics]: the factor by which a topic multiplies a word's odds, less 1."""
        return self.topic_words.with_values(self.read(weights, -1).expm1().float())


def choose_topic_words(counts: CSR, threshold: float, most: int) -> CSR:
    """Topic words [words, topics], from counts [topics, words], by Khudanpur and Wu's score.

    count_t(w) log(f_t(w) / f(w)), for relative frequencies f
    """
    totals = counts.column_sums()
    sizes = counts.row_sums()
    expected = take(totals / totals.sum(), counts.columns) * take(sizes, counts.rows)
    scores = counts.values * (counts.values / expected).log()
    usable = (counts.rows > 0) & (counts.columns >= len(SPECIAL_TOKENS))
    return (
        counts.with_values(scores)
        .keep(usable & (scores > threshold))
        .keep_largest(most)
        .transposed()
    )
