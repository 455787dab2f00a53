"""Ranking by KL divergence between n-gram models of query and document (Choi and Oh)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.ngram import BackoffModel, GroupCounts, good_turing_ratios, kept_counts
from lmadapt_torch.ngram.index import contexts_of
from lmadapt_torch.retrieval.ranker import Ranker, RetrievalSettings, postings_of, telling_terms
from lmadapt_torch.tensors import SparseRows, distinct, sum_by, take


@dataclass(frozen=True)
class Divergence(Ranker):
    """Equations 2 to 4, averaged over the orders, in nats a word:

    the sum over shared n-grams of p(hw | query) log(p(w | h, d) / (a_d p(w | h))), plus log a_d.
    A document's counts get Katz's discounts, and a_d is the share that they give up to the corpus.
    """

    postings: SparseRows  # [n-grams of every order, documents]
    log_leftovers: Tensor  # [documents] the mean over orders of log a_d
    query_order: int

    @classmethod
    def fit(
        cls, counts: GroupCounts, background: BackoffModel, settings: RetrievalSettings
    ) -> Self:
        order = min(settings.query_order, counts.order)
        postings, leftovers = [], []
        for n, table in enumerate(counts.tables[:order], 1):
            ratios, leftover = _log_ratios(table.sparse, background, n)
            telling = telling_terms(table.sparse, settings.max_share, words=n == 1)
            postings.append(postings_of(ratios, telling, settings.postings))
            leftovers.append(leftover.log())
        return cls(SparseRows.stack(postings), torch.stack(leftovers).mean(0), order)

    @property
    def order(self) -> int:
        return self.query_order

    def score(self, queries: Sequence[SparseRows]) -> SparseRows:
        lengths = queries[0].row_sums() * self.order
        shares = [bag.with_values(bag.values / take(lengths, bag.rows)) for bag in queries]
        sums = SparseRows.side_by_side(shares).times_sparse(self.postings)
        return sums.with_values(sums.values + take(self.log_leftovers, sums.columns))

    def relative(self, scores: Tensor, best: Tensor) -> Tensor:
        return (scores - best).exp()


def _log_ratios(
    counts: SparseRows, background: BackoffModel, order: int
) -> tuple[SparseRows, Tensor]:
    """The log ratio at each of counts [n-grams, documents], and a_d [documents]."""
    whole = counts.values.int()
    kept = kept_counts(whole, good_turing_ratios(whole))
    freed = sum_by(counts.columns, counts.values - kept, counts.width)
    leftover = (freed + 0.5) / (counts.column_sums() + 1)
    if order == 1:
        contexts = torch.zeros_like(counts.rows)
        corpus = counts.row_sums() / counts.values.sum()
    else:
        contexts = take(contexts_of(background.index.keys(order)), counts.rows)
        corpus = background.log_probs[order - 1].exp()
    pairs, which = distinct(contexts * counts.width + counts.columns)
    own = kept / take(sum_by(which, counts.values, len(pairs)), which)
    backed_off = take(leftover, counts.columns) * take(corpus, counts.rows).clamp(min=1e-20)
    return counts.with_values((own / backed_off).log().clamp(min=0)), leftover
