"""Ranking by KL divergence between n-gram models of query and document (Choi and Oh)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lmadapt_torch.ngram import BackoffModel, GroupCounts, discounted_counts, good_turing_ratios
from lmadapt_torch.ngram.index import contexts_of
from lmadapt_torch.retrieval.ranker import Ranker, RetrievalSettings, df_mask, postings_of
from lmadapt_torch.tensors import CSR, segment_sum, take, unique_inverse


@dataclass(frozen=True)
class KLDivergence(Ranker):
    """Choi and Oh's equations 2 to 4, averaged over the orders, in nats a word.

        score = sum over shared hw of p(hw | query) log(p(w | h, d) / (a_d p(w | h))) + log a_d

    A document's counts get Katz's discounts, and a_d is the back-off mass that those free.
    """

    postings: CSR  # [n-grams of every order, documents]
    log_backoff_masses: Tensor  # [documents] the mean over orders of log a_d
    query_order: int

    @classmethod
    def fit(
        cls, counts: GroupCounts, background: BackoffModel, settings: RetrievalSettings
    ) -> Self:
        order = min(settings.query_order, counts.order)
        postings, backoff_masses = [], []
        for n, table in enumerate(counts.tables[:order], 1):
            ratios, backoff_mass = _log_ratios(table.sparse, background, n)
            informative = df_mask(table.sparse, settings.max_share, words=n == 1)
            postings.append(postings_of(ratios, informative, settings.postings))
            backoff_masses.append(backoff_mass.log())
        return cls(CSR.stack(postings), torch.stack(backoff_masses).mean(0), order)

    @property
    def order(self) -> int:
        return self.query_order

    def score(self, queries: Sequence[CSR]) -> CSR:
        lengths = queries[0].row_sums() * self.order
        shares = [bag.with_values(bag.values / take(lengths, bag.rows)) for bag in queries]
        sums = CSR.hstack(shares).spgemm(self.postings)
        return sums.with_values(sums.values + take(self.log_backoff_masses, sums.columns))

    def relative(self, scores: Tensor, best: Tensor) -> Tensor:
        return (scores - best).exp()


def _log_ratios(counts: CSR, background: BackoffModel, order: int) -> tuple[CSR, Tensor]:
    """The log ratio at each of counts [n-grams, documents], and a_d [documents]."""
    whole = counts.values.int()
    kept = discounted_counts(whole, good_turing_ratios(whole))
    freed = segment_sum(counts.columns, counts.values - kept, counts.width)
    backoff_mass = (freed + 0.5) / (counts.column_sums() + 1)
    if order == 1:
        contexts = torch.zeros_like(counts.rows)
        corpus = counts.row_sums() / counts.values.sum()
    else:
        contexts = take(contexts_of(background.index.keys(order)), counts.rows)
        corpus = background.log_probs[order - 1].exp()
    pairs, which = unique_inverse(contexts * counts.width + counts.columns)
    in_document = kept / take(segment_sum(which, counts.values, len(pairs)), which)
    backed_off = take(backoff_mass, counts.columns) * take(corpus, counts.rows).clamp(min=1e-20)
    return counts.with_values((in_document / backed_off).log().clamp(min=0)), backoff_mass
