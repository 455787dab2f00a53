"""The features of a log-linear model, and the model that weights on them make."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmadapt_torch.ngram import BackoffModel, NgramIndex
from lmadapt_torch.ngram.index import contexts_of
from lmadapt_torch.tensors import CSR, segment_sum, take
from lmadapt_torch.text import SPECIAL_TOKENS, START


@dataclass(frozen=True)
class Features:
    """Each n-gram of the index, order by order, and then each topic word of each topic.

    p(w | h, t) is proportional to exp of the summed weights of w's n-grams after h, and of (w, t).
    """

    index: NgramIndex
    topic_words: CSR  # [words, topics]; topic 0 is the null topic, and has none

    @cached_property
    def sizes(self) -> list[int]:
        return [*self.index.sizes, len(self.topic_words.columns)]

    def split(self, values: Tensor) -> list[Tensor]:
        return list(torch.split(values, self.sizes))

    def null_model(self, weights: Tensor) -> BackoffModel:
        """The model for the null topic, exactly, from weights [features]. b(h) = Z(h') / Z(h)."""
        index, (logs, *longer, _) = self.index, self.split(weights.double())
        logs = logs.clone()
        logs[START] = -torch.inf
        sums = logs.exp().sum()[None]
        log_probs, log_backoffs = [(logs - sums.log()).float()], []
        shorter = [torch.zeros_like(logs, dtype=torch.int32), *index.suffixes]
        for order, lambdas in enumerate(longer, 2):
            contexts, below = contexts_of(index.keys(order)), take(logs, shorter[order - 1])
            logs, before = below + lambdas, take(sums, shorter[order - 2])
            sums = before + segment_sum(contexts, logs.exp() - below.exp(), len(before))
            log_probs.append((logs - take(sums.log(), contexts)).float())
            log_backoffs.append((before / sums).log().float())
        return BackoffModel(index, tuple(log_probs), tuple(log_backoffs))

    def lifts(self, weights: Tensor) -> CSR:
        """[words, topics]: the factor by which a topic multiplies a word's odds, less 1."""
        return self.topic_words.with_values(self.split(weights)[-1].expm1().float())


def choose_topic_words(counts: CSR, threshold: float, most: int) -> CSR:
    """Topic words [words, topics], from counts [topics, words], by Khudanpur and Wu's score.

    count_t(w) log(f_t(w) / f(w)), for relative frequencies f
    """
    totals, sizes = counts.column_sums(), counts.row_sums()
    expected = take(totals / totals.sum(), counts.columns) * take(sizes, counts.rows)
    scores = counts.values * (counts.values / expected).log()
    usable = (counts.rows > 0) & (counts.columns >= len(SPECIAL_TOKENS))
    return (
        counts.with_values(scores)
        .keep(usable & (scores > threshold))
        .keep_largest(most)
        .transpose()[0]
    )
